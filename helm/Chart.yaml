apiVersion: v2
name: beammap
description: An O-RAN xApp that learns UE positions and beam maps from the beam reports that phones already send
type: application
version: 0.1.0
appVersion: "0.1.0"
