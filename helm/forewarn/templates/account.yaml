{{- with .Values.serviceAccount }}{{ if .create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ .name | default (include "forewarn.name" $) | quote }}
  labels:
    {{- include "forewarn.labels" $ | nindent 4 }}
  annotations:
    # The job that creates the topics runs as this account, before anything else is installed.
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-weight: "-1"
    {{- with .annotations }}{{ toYaml . | nindent 4 }}{{ end }}
automountServiceAccountToken: {{ .automountToken }}
{{- end }}{{ end }}
