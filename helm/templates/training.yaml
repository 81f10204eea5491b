{{- define "beammap.trainingJob" -}}
backoffLimit: 1 # A second try goes on from the first one's checkpoints, if the recording is still the same.
activeDeadlineSeconds: {{ int .Values.training.deadlineSeconds }}
template:
  metadata:
    labels: {{- include "beammap.labels" (list . "training") | nindent 6 }}
  spec:
    {{- include "beammap.pod" . | nindent 4 }}
    {{- include "beammap.affinity" . | nindent 4 }}
    restartPolicy: Never
    containers:
      - name: train
        {{- include "beammap.image" (list . "train") | nindent 8 }}
        {{- include "beammap.container" . | nindent 8 }}
        command: [beammap]
        args: [train, /data/recording, --out, /data/model, --if-no-worse]
        resources: {{ toJson .Values.training.resources }}
        volumeMounts:
          - { name: tmp, mountPath: /tmp }
          - { name: data, mountPath: /data }
    volumes: {{- include "beammap.volumes" . | nindent 6 }}
{{- end }}

{{- if .Values.training.enabled }}
{{- if not (and .Values.persistence.enabled .Values.recording.enabled) }}
{{- fail "training.enabled needs persistence.enabled and recording.enabled" }}
{{- end }}
apiVersion: batch/v1
{{- if .Values.training.schedule }}
kind: CronJob
metadata:
  name: {{ .Release.Name }}-training
  labels: {{- include "beammap.labels" (list . "training") | nindent 4 }}
spec:
  schedule: {{ quote .Values.training.schedule }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec: {{- include "beammap.trainingJob" . | nindent 6 }}
{{- else }}
kind: Job
metadata:
  name: {{ .Release.Name }}-training-{{ .Release.Revision }}
  labels: {{- include "beammap.labels" (list . "training") | nindent 4 }}
spec: {{- include "beammap.trainingJob" . | nindent 2 }}
{{- end }}
{{- end }}
