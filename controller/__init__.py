"""emcsite: runs an EMC test site and judges what it measures."""
