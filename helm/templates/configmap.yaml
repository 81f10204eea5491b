apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-config
  labels: {{- include "beammap.labels" (list . "service") | nindent 4 }}
data:
  config-file.json: {{ dict "name" "beammap" "version" .Chart.AppVersion "controls" .Values.settings | toJson | quote }}
  {{- with .Values.site }}
  site.json: {{ toJson . | quote }}
  {{- end }}
