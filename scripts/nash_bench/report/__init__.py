"""Tables, figures and the HTML report that show the results of a sweep, a fleet or a replay."""
