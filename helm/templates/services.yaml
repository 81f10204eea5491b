{{- $me := list . "service" }}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "beammap.httpService" . }}
  labels: {{- include "beammap.labels" $me | nindent 4 }}
spec:
  selector: {{- include "beammap.selector" $me | nindent 4 }}
  ports:
    - { name: http, port: 8080, targetPort: http }
    - { name: grpc, port: 50051, targetPort: grpc }
{{- if .Values.ric.enabled }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "beammap.rmrService" . }}
  labels: {{- include "beammap.labels" $me | nindent 4 }}
spec:
  selector: {{- include "beammap.selector" $me | nindent 4 }}
  ports:
    - { name: rmrdata, port: 4560, targetPort: rmrdata }
    - { name: rmrroute, port: 4561, targetPort: rmrroute }
{{- end }}
