{{- $secrets := dict }}
{{- if not .Values.tokens.existingSecret }}
{{- $_ := set $secrets (include "beammap.tokenSecret" .) (list "ingest" "read" "admin") }}
{{- end }}
{{- if and (eq .Values.redis.mode "bundled") (not .Values.redis.passwordSecret) }}
{{- $_ := set $secrets (include "beammap.redisSecret" .) (list "password") }}
{{- end }}
{{- range $name, $keys := $secrets }}
{{- $before := (lookup "v1" "Secret" $.Release.Namespace $name).data | default dict }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels: {{- include "beammap.labels" (list $ "service") | nindent 4 }}
data:
  {{- range $keys }}
  {{ . }}: {{ get $before . | default (randAlphaNum 32 | b64enc) }}
  {{- end }}
{{- end }}
