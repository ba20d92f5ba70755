{{- with .Values.topics }}{{ if .create }}
{{- $args := list "topics" "create" "--partitions" (int .partitions | toString) "--retention" .retention }}
{{- if .replication }}{{ $args = concat $args (list "--replication" (int .replication | toString)) }}{{ end }}
apiVersion: batch/v1
kind: Job
{{ include "forewarn.metadata" (dict "root" $ "suffix" "-topics") }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 4
  template:
    metadata:
      labels: {{ toJson ($.Values.podLabels | default dict) }}
      annotations: {{ toJson ($.Values.podAnnotations | default dict) }}
    spec:
      restartPolicy: Never
      {{- include "forewarn.pod" (dict "root" $ "args" $args) | nindent 6 }}
{{- end }}{{ end }}
