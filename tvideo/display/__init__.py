"""What is drawn for people: preview sheets, plots, notebook HTML and the demo's scene."""
