"""What gNBs and the RIC send: RRC, E2SM-RC, gNB logs, RMR and the platform's REST interfaces."""
