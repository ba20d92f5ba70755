{{- $database := .Values.database }}
{{- if include "forewarn.holdsPassword" $database.url }}
{{- fail "database.url holds a password, which the Deployment would show. Put it in the secret that database.existingSecret names, under the key password" }}
{{- end }}
{{- if and $database.existingSecret (not $database.url) }}
{{- fail "database.existingSecret needs database.url" }}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
{{ include "forewarn.metadata" (dict "root" .) }}
spec:
  {{- if $database.url }}
  replicas: {{ .Values.serve.replicas }}
  strategy: { type: RollingUpdate, rollingUpdate: { maxUnavailable: 0, maxSurge: 1 } }
  {{- else }}
  # One at a time: it owns a SQLite file, and two would deliver every ticket twice.
  replicas: 1
  strategy: { type: Recreate }
  {{- end }}
  {{- include "forewarn.pods" (dict "root" . "component" "serve" "settings" .Values.serve "args" (list "serve" "--port" "8080" "--data" "/data")) | nindent 2 }}
---
apiVersion: v1
kind: Service
{{ include "forewarn.metadata" (dict "root" .) }}
spec:
  ports: [{ name: http, port: 8080, targetPort: http }]
  selector:
    {{- include "forewarn.selector" . | nindent 4 }}
    app.kubernetes.io/component: serve
{{- if $database.url }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "forewarn.metadata" (dict "root" .) }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "forewarn.selector" . | nindent 6 }}
      app.kubernetes.io/component: serve
{{- end }}
{{- /* A claim that was made before there was a database outlives the upgrade, by its policy. */}}
{{- with .Values.serve.persistence }}{{ if not (or .existingClaim $database.url) }}
---
apiVersion: v1
kind: PersistentVolumeClaim
{{ include "forewarn.metadata" (dict "root" $) }}
  annotations: { helm.sh/resource-policy: keep }
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: {{ quote .size }} } }
  {{- with .storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
{{- end }}{{ end }}
