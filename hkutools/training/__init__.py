"""Every way of estimating models, mappings and transforms, and the editors that change their structure."""
