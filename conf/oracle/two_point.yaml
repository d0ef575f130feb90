name: two_point # one sample for both probes
