"""From a finished run to a plan: chargers, reasons, tables and summary."""
