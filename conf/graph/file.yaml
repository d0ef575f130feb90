name: file
path: null
n: null # the file decides
directed: false # true keeps the file's directions
# null means "detect it". docs/reference/files.md describes the formats.
format: null # edges, adjacency, graphml, gexf, gml, pajek or mtx
encoding: null # a Python codec, such as cp1251
delimiter: null # comma, semicolon, tab, pipe, space, or one character
header: null # true or false; needed for column names that are numbers
skip_rows: null # lines to skip at the top
