{{- $monitoring := .Values.monitoring }}
{{- if $monitoring.serviceMonitor }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "forewarn.metadata" (dict "root" . "labels" $monitoring.labels) }}
spec:
  selector:
    matchLabels:
      {{- include "forewarn.selector" . | nindent 6 }}
  endpoints:
    - port: http
      {{- if not .Values.auth.disabled }}
      authorization: { credentials: { name: {{ quote .Values.auth.existingSecret }}, key: read } }
      {{- end }}
{{- end }}
{{- if $monitoring.prometheusRule }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "forewarn.metadata" (dict "root" . "labels" $monitoring.labels) }}
spec:
  {{- .Files.Get "files/rules.yaml" | nindent 2 }}
{{- end }}
{{- if $monitoring.dashboards }}
---
apiVersion: v1
kind: ConfigMap
{{ include "forewarn.metadata" (dict "root" . "suffix" "-dashboards" "labels" (merge (dict "grafana_dashboard" "1") $monitoring.labels)) }}
data:
  {{- (.Files.Glob "files/dashboards/*.json").AsConfig | nindent 2 }}
{{- end }}
