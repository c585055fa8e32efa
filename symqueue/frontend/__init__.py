"""The command line, files, reports and plots."""
