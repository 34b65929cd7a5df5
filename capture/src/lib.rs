//! Finds Diameter messages in pcap and pcapng files, and records them.
