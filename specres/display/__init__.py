"""Private. Text, HTML, workbooks and plots."""
