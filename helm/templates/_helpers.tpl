{{/* The RIC routes to Services with these names, whatever an xApp registers. */}}
{{- define "beammap.httpService" -}}service-ricxapp-{{ .Release.Name }}-http{{- end }}
{{- define "beammap.rmrService" -}}service-ricxapp-{{ .Release.Name }}-rmr{{- end }}

{{/* Takes a list of the root context and a component. */}}
{{- define "beammap.selector" -}}
app.kubernetes.io/name: beammap
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "beammap.labels" -}}
{{ include "beammap.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{/* Takes a list of the root context and a Dockerfile target. */}}
{{- define "beammap.image" -}}
{{- $root := first . -}}
image: "{{ $root.Values.image.repository }}:{{ $root.Values.image.version | default $root.Chart.AppVersion }}-{{ last . }}"
imagePullPolicy: {{ $root.Values.image.pullPolicy }}
{{- end }}

{{- define "beammap.pod" -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
nodeSelector: {{ toJson .Values.nodeSelector }}
tolerations: {{ toJson .Values.tolerations }}
{{- end }}

{{- define "beammap.container" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}

{{/* Every write to the volume is atomic, so pods may share it. One that a single node can mount keeps them together. */}}
{{- define "beammap.affinity" -}}
{{- if and .Values.persistence.enabled (eq .Values.persistence.accessMode "ReadWriteOnce") -}}
affinity:
  podAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      - topologyKey: kubernetes.io/hostname
        labelSelector:
          matchLabels:
            app.kubernetes.io/name: beammap
            app.kubernetes.io/instance: {{ .Release.Name | quote }}
          matchExpressions:
            - { key: app.kubernetes.io/component, operator: In, values: [service, training] }
{{- end }}
{{- end }}

{{- define "beammap.volumes" -}}
- name: tmp
  emptyDir: {}
- name: data
  {{- if .Values.persistence.enabled }}
  persistentVolumeClaim:
    claimName: {{ .Values.persistence.existingClaim | default (printf "%s-data" .Release.Name) }}
  {{- else }}
  emptyDir: {}
  {{- end }}
{{- end }}

{{- define "beammap.tokenSecret" -}}
{{ .Values.tokens.existingSecret | default (printf "%s-tokens" .Release.Name) }}
{{- end }}

{{- define "beammap.redisSecret" -}}
{{ .Values.redis.passwordSecret | default (ternary (printf "%s-redis" .Release.Name) "" (eq .Values.redis.mode "bundled")) }}
{{- end }}

{{/* Three quarters of the container's limit, in bytes. The rest is for buffers and fragmentation. */}}
{{- define "beammap.redisMaxMemory" -}}
{{- $limit := dig "limits" "memory" 0 .Values.redis.resources }}
{{- $unit := regexFind "[kMGT]i?$" (toString $limit) }}
{{- $units := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 }}
{{- mulf 0.75 (trimSuffix $unit (toString $limit)) (get $units $unit) | int64 }}
{{- end }}

{{- define "beammap.redisUrl" -}}
{{- if eq .Values.redis.mode "bundled" -}}
redis://{{ .Release.Name }}-redis:6379
{{- else if eq .Values.redis.mode "external" -}}
{{ required "redis.mode external needs redis.url" .Values.redis.url }}
{{- else if .Values.redis.ricSentinel -}}
redis+sentinel://$(DBAAS_SERVICE_HOST):$(DBAAS_SERVICE_SENTINEL_PORT)/$(DBAAS_MASTER_NAME)
{{- else -}}
redis://$(DBAAS_SERVICE_HOST):$(DBAAS_SERVICE_PORT)
{{- end }}
{{- end }}

{{/* Takes a list of the root context and a path. The kubelet has no client certificate to show. */}}
{{- define "beammap.probe" -}}
{{- $tls := (first .).Values.tls -}}
{{- if $tls.clientCertificates -}}
httpGet: { path: {{ last . }}, port: health, scheme: HTTP }
{{- else -}}
httpGet: { path: {{ last . }}, port: http, scheme: {{ ternary "HTTPS" "HTTP" (ne $tls.existingSecret "") }} }
{{- end }}
timeoutSeconds: 3
{{- end }}
