"""The metering laws, one a file. They set the gates."""
