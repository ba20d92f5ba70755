apiVersion: apps/v1
kind: Deployment
{{ include "forewarn.metadata" (dict "root" .) }}
spec:
  # One at a time: it owns a SQLite file, and two would deliver every ticket twice.
  replicas: 1
  strategy: { type: Recreate }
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
{{- with .Values.serve.persistence }}{{ if not .existingClaim }}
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
