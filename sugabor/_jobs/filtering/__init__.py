"""The filter of sugabor and suqfit: designs for single traces, ensembles or a running window."""
