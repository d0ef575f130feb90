name: file
path: null
test_path: null # a test set, read with the same options
# null means "detect it". docs/reference/files.md describes the formats.
label: null # a column's name or number (from 1; -1 is the last), or an npz array's name
positive: null # the label that is +1
ignore: null # columns to leave out, such as [id,date]
format: null # table, libsvm or npz
encoding: null # a Python codec, such as cp1251
delimiter: null # comma, semicolon, tab, pipe, space, or one character
decimal: null # point or comma
header: null # true or false; needed for column names that are numbers
skip_rows: null # lines to skip at the top
index_base: null # 0 or 1, for LIBSVM
dim: null # the number of features, for LIBSVM
