{{- $scaling := .Values.worker.autoscaling -}}
apiVersion: apps/v1
kind: Deployment
{{ include "forewarn.metadata" (dict "root" . "suffix" "-worker") }}
spec:
  {{- if not $scaling.enabled }}
  replicas: {{ .Values.worker.replicas }}
  {{- end }}
  {{- include "forewarn.pods" (dict "root" . "component" "worker" "settings" .Values.worker "args" (list "worker" "--port" "8080")) | nindent 2 }}
---
apiVersion: v1
kind: Service
{{ include "forewarn.metadata" (dict "root" . "suffix" "-worker") }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  ports: [{ name: http, port: 8080, targetPort: http }]
  selector:
    {{- include "forewarn.selector" . | nindent 4 }}
    app.kubernetes.io/component: worker
---
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "forewarn.metadata" (dict "root" . "suffix" "-worker") }}
spec:
  maxUnavailable: {{ .Values.worker.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "forewarn.selector" . | nindent 6 }}
      app.kubernetes.io/component: worker
{{- if $scaling.enabled }}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
{{ include "forewarn.metadata" (dict "root" . "suffix" "-worker") }}
spec:
  scaleTargetRef: { name: {{ include "forewarn.name" . }}-worker }
  minReplicaCount: {{ $scaling.minReplicas }}
  maxReplicaCount: {{ min $scaling.maxReplicas .Values.topics.partitions }}
  triggers:
    - type: kafka
      metadata:
        bootstrapServers: {{ quote .Values.kafka.broker }}
        consumerGroup: {{ .Values.kafka.prefix }}.workers
        lagThreshold: {{ int64 $scaling.lagThreshold | quote }}
      {{- with $scaling.authenticationRef }}
      authenticationRef: { name: {{ quote . }} }
      {{- end }}
{{- end }}
