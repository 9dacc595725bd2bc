"""What every notebook needs: its study, parameters, presets, verdicts, tables and figures."""
