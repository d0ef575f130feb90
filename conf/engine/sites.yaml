name: sites # one command at each institution; docs/solve/sites.md
network: null # the path of network.yaml, which gives the graph
site: null # this site's name in it
key: null # by default the .key file beside its certificate
has_data: true # false: this site only passes messages on
patience: 86400.0 # seconds for which a link may be down
masks: true # whether sums hide their terms
