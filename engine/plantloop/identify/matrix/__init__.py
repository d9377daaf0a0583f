"""The model matrix that an engineer puts together from fits, spreadsheets and edits."""
