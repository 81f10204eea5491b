version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  except:
    # The messages keep E2's words: an indication is answered by an acknowledgement.
    - RPC_REQUEST_STANDARD_NAME
    - RPC_RESPONSE_STANDARD_NAME
