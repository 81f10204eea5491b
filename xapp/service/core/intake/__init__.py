"""From a transport to a batch: messages, and the queue in which they wait."""
