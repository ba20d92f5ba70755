{{- define "forewarn.name" -}}
{{ (contains "forewarn" .Release.Name | ternary .Release.Name (printf "%s-forewarn" .Release.Name)) | trunc 50 | trimSuffix "-" }}
{{- end }}

{{- define "forewarn.selector" -}}
app.kubernetes.io/name: forewarn
app.kubernetes.io/instance: {{ .Release.Name }}
{{- end }}

{{- define "forewarn.labels" -}}
{{ include "forewarn.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Takes a database's URL. Not empty if it holds a password. A parameter may hold an @, so those are set aside. */}}
{{- define "forewarn.holdsPassword" -}}
{{- if or (regexMatch `(?i)password\s*=` .) (regexMatch `://.*:.*@` (regexReplaceAll `[?&][a-z_]+=[^&]*` . "")) }}true{{ end }}
{{- end }}

{{/* A pod's spec. Takes root, args, and for the two long-running kinds, settings and component. */}}
{{- define "forewarn.pod" -}}
{{- $values := .root.Values }}
{{- $kafka := $values.kafka }}
{{- $replicated := and (eq (toString .component) "serve") $values.database.url }}
{{- $name := include "forewarn.name" .root -}}
# A service called forewarn would otherwise set FOREWARN_PORT.
enableServiceLinks: false
{{- with $values.serviceAccount }}
{{- if or .create .name }}
serviceAccountName: {{ .name | default $name | quote }}
{{- end }}
{{- end }}
automountServiceAccountToken: {{ ($values.serviceAccount).automountToken | default false }}
terminationGracePeriodSeconds: 60
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: { type: RuntimeDefault }
nodeSelector: {{ toJson $values.nodeSelector }}
tolerations: {{ toJson $values.tolerations }}
{{- if $replicated }}
affinity:
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 100
        podAffinityTerm:
          topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels:
              {{- include "forewarn.selector" .root | nindent 14 }}
              app.kubernetes.io/component: serve
{{- end }}
{{- with $values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
containers:
  - name: forewarn
    image: "{{ $values.image.repository }}:{{ $values.image.tag | default .root.Chart.AppVersion }}"
    imagePullPolicy: {{ $values.image.pullPolicy }}
    args: {{ toJson .args }}
    securityContext:
      readOnlyRootFilesystem: true
      allowPrivilegeEscalation: false
      capabilities: { drop: [ALL] }
    env:
      - { name: FOREWARN_BROKER, value: {{ required "kafka.broker is required" $kafka.broker | quote }} }
      - { name: FOREWARN_PREFIX, value: {{ quote $kafka.prefix }} }
      - { name: FOREWARN_KAFKA_TLS, value: {{ quote $kafka.tls.enabled }} }
      {{- if $kafka.tls.caSecret }}
      - { name: FOREWARN_KAFKA_CA_FILE, value: /secrets/ca/ca.crt }
      {{- end }}
      {{- if $kafka.tls.clientSecret }}
      - { name: FOREWARN_KAFKA_CERT_FILE, value: /secrets/client/tls.crt }
      - { name: FOREWARN_KAFKA_KEY_FILE, value: /secrets/client/tls.key }
      {{- end }}
      {{- $optional := dict "KAFKA_COMPRESSION" $kafka.compression "KAFKA_MAX_REQUEST_BYTES" (int64 $kafka.maxRequestBytes) "SASL_MECHANISM" $kafka.sasl.mechanism "SASL_OAUTH_URL" $kafka.sasl.oauthUrl "SASL_OAUTH_SCOPE" $kafka.sasl.oauthScope }}
      {{- range $key, $value := $optional }}{{ if $value }}
      - { name: FOREWARN_{{ $key }}, value: {{ quote $value }} }
      {{- end }}{{ end }}
      {{- if and $kafka.sasl.mechanism (or (ne $kafka.sasl.mechanism "OAUTHBEARER") $kafka.sasl.oauthUrl) }}
      - { name: FOREWARN_SASL_USER, value: {{ required "kafka.sasl.user is required" $kafka.sasl.user | quote }} }
      - name: FOREWARN_SASL_PASSWORD
        valueFrom:
          secretKeyRef: { name: {{ required "kafka.sasl.existingSecret is required" $kafka.sasl.existingSecret | quote }}, key: password }
      {{- end }}
      {{- if $replicated }}
      - { name: FOREWARN_DATABASE, value: {{ quote $values.database.url }} }
      {{- with $values.database.existingSecret }}
      - name: FOREWARN_DATABASE_PASSWORD
        valueFrom:
          secretKeyRef: { name: {{ quote . }}, key: password }
      {{- end }}
      {{- end }}
      {{- if .component }}
      - { name: FOREWARN_CONFIG, value: /config/forewarn.toml }
      - { name: FOREWARN_HOST, value: 0.0.0.0 }
      {{- if $values.auth.disabled }}
      - { name: FOREWARN_NO_AUTH, value: "true" }
      {{- $service := printf "%s.%s" $name .root.Release.Namespace }}
      - { name: FOREWARN_ALLOWED_HOSTS, value: "{{ $name }},{{ $service }},{{ $service }}.svc,{{ $service }}.svc.cluster.local" }
      {{- else }}
      {{- $secret := required "set auth.existingSecret, or auth.disabled" $values.auth.existingSecret }}
      {{- range eq .component "serve" | ternary (list "ingest" "send" "read" "operate") (list "read") }}
      - name: FOREWARN_{{ upper . }}_TOKEN
        valueFrom:
          secretKeyRef: { name: {{ quote $secret }}, key: {{ . }}{{ if eq . "ingest" }}, optional: true{{ end }} }
      {{- end }}
      {{- end }}
      {{- if $values.ingress.enabled }}
      - { name: FOREWARN_PUBLIC_URL, value: "http{{ if $values.ingress.tlsSecret }}s{{ end }}://{{ $values.ingress.host }}" }
      {{- end }}
      {{- end }}
      {{- range $values.extraEnv }}
      - {{ toJson . }}
      {{- end }}
    {{- $secretEnv := eq (toString .component) "serve" | ternary $values.secretEnv list }}
    {{- if or $secretEnv $values.extraEnvFrom }}
    envFrom:
      {{- range $secretEnv }}
      - secretRef: { name: {{ quote . }} }
      {{- end }}
      {{- range $values.extraEnvFrom }}
      - {{ toJson . }}
      {{- end }}
    {{- end }}
      {{- if .component }}
    ports: [{ name: http, containerPort: 8080 }]
    resources: {{ toJson .settings.resources }}
    startupProbe:
      httpGet: { path: /healthz, port: http }
      periodSeconds: 5
      failureThreshold: {{ div $values.worker.startupSeconds 5 }}
    livenessProbe:
      httpGet: { path: /healthz, port: http }
      timeoutSeconds: 10
      failureThreshold: 6
    readinessProbe:
      {{- /* The console must stay reachable while Kafka is down, to say so. */}}
      httpGet: { path: {{ eq .component "serve" | ternary (quote "/readyz?of=console") "/readyz" }}, port: http }
      timeoutSeconds: 10
      {{- end }}
    {{- if $replicated }}
    # Requests still arrive for a moment after a pod is told to stop.
    lifecycle: { preStop: { exec: { command: [sleep, "5"] } } }
    {{- end }}
    volumeMounts:
      - { name: tmp, mountPath: /tmp }
      {{- if .component }}
      - { name: config, mountPath: /config, readOnly: true }
      {{- end }}
      {{- if eq (toString .component) "serve" }}
      - { name: data, mountPath: /data }
      {{- end }}
      {{- $secrets := dict "ca" $kafka.tls.caSecret "client" $kafka.tls.clientSecret }}
      {{- range $kind, $secret := $secrets }}{{ if $secret }}
      - { name: {{ $kind }}, mountPath: /secrets/{{ $kind }}, readOnly: true }
      {{- end }}{{ end }}
      {{- range $values.extraVolumeMounts }}
      - {{ toJson . }}
      {{- end }}
volumes:
  - { name: tmp, emptyDir: {} }
  {{- if .component }}
  - { name: config, configMap: { name: {{ $name }} } }
  {{- end }}
  {{- if $replicated }}
  - { name: data, emptyDir: {} }
  {{- else if eq (toString .component) "serve" }}
  - { name: data, persistentVolumeClaim: { claimName: {{ $values.serve.persistence.existingClaim | default $name }} } }
  {{- end }}
  {{- range $kind, $secret := $secrets }}{{ if $secret }}
  - { name: {{ $kind }}, secret: { secretName: {{ quote $secret }} } }
  {{- end }}{{ end }}
  {{- range $values.extraVolumes }}
  - {{ toJson . }}
  {{- end }}
{{- end }}

{{/* The selector and pod template of a Deployment. Takes what forewarn.pod does. */}}
{{- define "forewarn.pods" -}}
selector:
  matchLabels:
    {{- include "forewarn.selector" .root | nindent 4 }}
    app.kubernetes.io/component: {{ .component }}
template:
  metadata:
    labels:
      {{- include "forewarn.labels" .root | nindent 6 }}
      app.kubernetes.io/component: {{ .component }}
      {{- with .root.Values.podLabels }}{{ toYaml . | nindent 6 }}{{ end }}
    annotations:
      checksum/config: {{ sha256sum .root.Values.config }}
      {{- with .root.Values.podAnnotations }}{{ toYaml . | nindent 6 }}{{ end }}
  spec:
    {{- include "forewarn.pod" . | nindent 4 }}
{{- end }}

{{/* Takes root; and optionally a suffix for the name, and labels to add. */}}
{{- define "forewarn.metadata" -}}
metadata:
  name: {{ include "forewarn.name" .root }}{{ .suffix }}
  labels:
    {{- include "forewarn.labels" .root | nindent 4 }}
    {{- with .labels }}{{ toYaml . | nindent 4 }}{{ end }}
{{- end }}
