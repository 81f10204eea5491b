"""A report's way in: messages, their queue, batches, and the tracking of a batch."""
