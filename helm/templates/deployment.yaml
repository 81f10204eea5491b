{{- $me := list . "service" }}
{{- if and .Values.tls.clientCertificates (not .Values.tls.existingSecret) }}
{{- fail "tls.clientCertificates needs tls.existingSecret" }}
{{- end }}
{{- if and .Values.recording.only (not .Values.recording.enabled) }}
{{- fail "recording.only needs recording.enabled" }}
{{- end }}
{{- $several := ternary (gt (int .Values.autoscaling.maxReplicas) 1) (gt (int .Values.replicas) 1) .Values.autoscaling.enabled }}
{{- if and $several (not .Values.persistence.enabled) }}
{{- fail "several replicas need persistence.enabled, or each would have a model folder of its own" }}
{{- end }}
{{- $env := dict "TOKEN_DIR" "/tokens" "HOST" "0.0.0.0" "MODEL" "/data/model" "AWAIT_MODEL" true "STATE_DIR" "/data/state" }}
{{- $env = merge $env (dict "REDIS" (include "beammap.redisUrl" .) "REDIS_PREFIX" .Release.Name "REDIS_WAIT_S" 120) }}
{{- $_ := set $env "DEVICE" (ternary (ternary "cuda" "auto" .Values.gpu.required) "cpu" .Values.gpu.enabled) }}
{{- if .Values.site }}
{{- $_ = set $env "SITE" "/opt/ric/config/site.json" }}
{{- end }}
{{- with .Values.recording }}
{{- if .enabled }}
{{- $env = merge $env (dict "RECORD" "/data/recording" "RECORD_ONLY" .only "RECORD_MAX_MB" .maxMegabytes) }}
{{- end }}
{{- end }}
{{- if .Values.tls.existingSecret }}
{{- $env = merge $env (dict "TLS_CERT" "/tls/tls.crt" "TLS_KEY" "/tls/tls.key") }}
{{- end }}
{{- if .Values.tls.clientCertificates }}
{{- $_ = set $env "TLS_CLIENT_CA" "/tls/ca.crt" }}
{{- $_ = set $env "HEALTH_PORT" 8081 }}
{{- end }}
{{- if and $several (not (hasKey .Values.settings "max_connection_age_s")) }}
{{- $_ = set $env "MAX_CONNECTION_AGE_S" 300 }}
{{- end }}
{{- with .Values.ric }}
{{- if .oneUePerNode }}
{{- $_ = set $env "ONE_UE_PER_NODE" true }}
{{- end }}
{{- if .enabled }}
{{- $env = merge $env (dict "RIC" true "RIC_INSTANCE" $.Release.Name "RIC_FUNCTION_ID" .functionId) }}
{{- range $manager, $port := dict "appmgr" 8080 "submgr" 8088 "e2mgr" 3800 }}
{{- $_ = set $env (printf "RIC_%s" (upper $manager)) (printf "http://service-ricplt-%s-http.%s:%d" $manager $.Values.ric.platformNamespace $port) }}
{{- end }}
{{- end }}
{{- end }}
{{- range $name, $_ := .Values.settings }}
{{- if hasKey $env (upper $name) }}
{{- fail (printf "settings.%s is set by the chart; see values.yaml for its own value" $name) }}
{{- end }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "beammap.labels" $me | nindent 4 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  strategy:
    {{- if .Values.gpu.enabled }}
    rollingUpdate: { maxSurge: 0, maxUnavailable: 1 } # The new pod may need the old one's GPU.
    {{- else }}
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
    {{- end }}
  selector:
    matchLabels: {{- include "beammap.selector" $me | nindent 6 }}
  template:
    metadata:
      labels: {{- include "beammap.labels" $me | nindent 8 }}
      annotations:
        checksum/config: {{ include (print .Template.BasePath "/configmap.yaml") . | sha256sum | quote }}
    spec:
      {{- include "beammap.pod" . | nindent 6 }}
      {{- include "beammap.affinity" . | nindent 6 }}
      terminationGracePeriodSeconds: 40
      containers:
        - name: beammap
          {{- include "beammap.image" (list . (ternary "gpu" "cpu" .Values.gpu.enabled)) | nindent 10 }}
          {{- include "beammap.container" . | nindent 10 }}
          command: [beammap]
          args: [serve, --descriptor, /opt/ric/config/config-file.json]
          {{- if eq .Values.redis.mode "ric" }}
          envFrom:
            - configMapRef: { name: dbaas-appconfig }
          {{- end }}
          env:
            {{- range $name, $value := $env }}
            - { name: BEAMMAP_{{ $name }}, value: {{ quote $value }} }
            {{- end }}
            {{- with include "beammap.redisSecret" . }}
            - name: BEAMMAP_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: { name: {{ . }}, key: password }
            {{- end }}
          ports:
            - { name: http, containerPort: 8080 }
            - { name: grpc, containerPort: 50051 }
            {{- if .Values.tls.clientCertificates }}
            - { name: health, containerPort: 8081 }
            {{- end }}
            {{- if .Values.ric.enabled }}
            - { name: rmrdata, containerPort: 4560 }
            - { name: rmrroute, containerPort: 4561 }
            {{- end }}
          # A new pod first compiles the tracker.
          startupProbe:
            {{- include "beammap.probe" (list . "/ric/v1/health/alive") | nindent 12 }}
            periodSeconds: 3
            failureThreshold: 100
          livenessProbe:
            {{- include "beammap.probe" (list . "/ric/v1/health/alive") | nindent 12 }}
            periodSeconds: 15
          readinessProbe:
            {{- include "beammap.probe" (list . "/ric/v1/health/ready") | nindent 12 }}
            periodSeconds: 3
          # Traffic stops coming before the service stops taking it.
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          {{- $resources := deepCopy .Values.resources }}
          {{- if .Values.gpu.enabled }}
          {{- $resources = merge $resources (dict "limits" (dict .Values.gpu.resource 1)) }}
          {{- end }}
          resources: {{ toJson $resources }}
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            - { name: data, mountPath: /data }
            - { name: config, mountPath: /opt/ric/config, readOnly: true }
            - { name: tokens, mountPath: /tokens, readOnly: true }
            {{- if .Values.tls.existingSecret }}
            - { name: tls, mountPath: /tls, readOnly: true }
            {{- end }}
            {{- if .Values.redis.caSecret }}
            - { name: redis-tls, mountPath: /redis-tls, readOnly: true }
            {{- end }}
      volumes:
        {{- include "beammap.volumes" . | nindent 8 }}
        - name: config
          configMap: { name: {{ .Release.Name }}-config }
        - name: tokens
          secret: { secretName: {{ include "beammap.tokenSecret" . }} }
        {{- with .Values.tls.existingSecret }}
        - name: tls
          secret: { secretName: {{ . }} }
        {{- end }}
        {{- with .Values.redis.caSecret }}
        - name: redis-tls
          secret: { secretName: {{ . }} }
        {{- end }}
