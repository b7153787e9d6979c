"""The default method on any QCQP, and the starts and local searches that the named methods share."""
