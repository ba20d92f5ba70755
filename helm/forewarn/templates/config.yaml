apiVersion: v1
kind: ConfigMap
{{ include "forewarn.metadata" (dict "root" .) }}
data:
  forewarn.toml: {{ toJson .Values.config }}
