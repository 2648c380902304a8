"""The daemon: its queue, its commands and its local socket."""
