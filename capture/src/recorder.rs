//! Writes messages to a pcap file.

use std::fs::{File, OpenOptions, Permissions};
use std::hash::BuildHasher;
use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::Duration;

use etherparse::{IpHeaders, IpNumber, PacketBuilder, PacketBuilderStep, TcpHeader};
use foldhash::{HashMap, HashSet};

/// The only port on which Wireshark looks for Diameter unasked.
const DIAMETER_PORT: u16 = 3868;
const LINK_TYPE_RAW_IP: u32 = 101;
/// Half the window, so that Wireshark never finds the window full.
const MAX_SEGMENT: usize = 32_000;
/// Past this many, all connections are forgotten, and those that go on are shown as new ones.
const MAX_CONNECTIONS: usize = 16_384;

/// Records Diameter messages as raw IP in a pcap file.
///
/// Every connection appears as cleartext TCP to port 3868, with its real addresses and the client's port, whatever its
/// transport and the server's port really were: so Wireshark decodes it with no settings. Each message is written at
/// once, so the file is whole even if the process is killed.
pub struct Recorder<W> {
    file: W,
    /// By the real client and server.
    connections: HashMap<(SocketAddr, SocketAddr), Connection>,
    shown: HashSet<[SocketAddr; 2]>,
    opened: u32,
    /// How many SCTP records have gone from one end to the other.
    records: HashMap<(SocketAddr, SocketAddr), u32>,
}

/// Both fields hold the client's value, then the server's.
struct Connection {
    ends: [SocketAddr; 2],
    next: [u32; 2],
}

/// Creates or empties a file that only its owner may read, as anything that holds keys must be.
///
/// # Errors
/// If the file cannot be written, or its permissions cannot be set.
pub fn create_private(path: &Path) -> io::Result<File> {
    let file = OpenOptions::new().write(true).create(true).truncate(false).mode(0o600).open(path)?;
    // A pipe to Wireshark is left as it is.
    if file.metadata()?.is_file() {
        file.set_permissions(Permissions::from_mode(0o600))?;
        file.set_len(0)?;
    }
    Ok(file)
}

impl<W: Write> Recorder<W> {
    /// Writes the file header.
    ///
    /// # Errors
    /// If the write fails.
    pub fn new(mut file: W) -> io::Result<Self> {
        // Magic number, version 2.4, two unused words, snapshot length.
        let header = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, LINK_TYPE_RAW_IP];
        file.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self {
            file,
            connections: HashMap::default(),
            shown: HashSet::default(),
            opened: 0,
            records: HashMap::default(),
        })
    }

    /// Records a message sent at `time` since the Unix epoch. Whoever sends first on a connection is its client.
    ///
    /// # Errors
    /// If the write fails.
    pub fn record(&mut self, time: Duration, from: SocketAddr, to: SocketAddr, message: &[u8]) -> io::Result<()> {
        let mut frames = Vec::with_capacity(message.len() + 128);
        let (key, sender) = if self.connections.contains_key(&(to, from)) { ((to, from), 1) } else { ((from, to), 0) };
        let mut connection = match self.connections.remove(&key) {
            Some(connection) => connection,
            None => self.open(from, to, time, &mut frames)?,
        };
        for segment in message.chunks(MAX_SEGMENT) {
            connection.segment(sender, time, segment, &mut frames, |header| header.psh = true)?;
            if message.len() > MAX_SEGMENT {
                connection.segment(1 - sender, time, &[], &mut frames, |_| {})?;
            }
        }
        self.connections.insert(key, connection);
        self.file.write_all(&frames)
    }

    /// Records a message of another protocol than Diameter, as one SCTP chunk on stream 0, whatever really carried it.
    /// Wireshark knows the protocol by its `payload_protocol` identifier, on any port.
    ///
    /// # Errors
    /// If the write fails, or the message is longer than 32,000 octets.
    pub fn record_sctp(
        &mut self,
        time: Duration,
        from: SocketAddr,
        to: SocketAddr,
        payload_protocol: u32,
        message: &[u8],
    ) -> io::Result<()> {
        if message.len() > MAX_SEGMENT {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "the message is too long for one SCTP chunk"));
        }
        if self.records.len() >= MAX_CONNECTIONS {
            self.records.clear();
        }
        let count = self.records.entry((from, to)).or_default();
        let packet = sctp_packet(from, to, *count, payload_protocol, message);
        *count = count.wrapping_add(1);
        let ip = ip_packet(from.ip(), to.ip());
        let mut frame = frame_header(time, ip.size(packet.len()));
        ip.write(&mut frame, IpNumber::SCTP, &packet).map_err(io::Error::other)?;
        self.file.write_all(&frame)
    }

    fn open(
        &mut self,
        client: SocketAddr,
        server: SocketAddr,
        time: Duration,
        frames: &mut Vec<u8>,
    ) -> io::Result<Connection> {
        if self.connections.len() >= MAX_CONNECTIONS {
            self.connections.clear();
            self.shown.clear();
        }
        let mut ends = [client, SocketAddr::new(server.ip(), DIAMETER_PORT)];
        // Two connections that differ only in the server's port must stay apart.
        while ends[0] == ends[1] || !self.shown.insert(ends) {
            ends[0].set_port(ends[0].port().checked_add(1).unwrap_or(32_768));
        }
        self.opened = self.opened.wrapping_add(1);
        let mut connection = Connection { ends, next: [self.opened.wrapping_mul(0x9e37_79b9); 2] };
        for side in [0, 1] {
            connection.segment(side, time, &[], frames, |header| (header.syn, header.ack) = (true, side == 1))?;
        }
        connection.segment(0, time, &[], frames, |_| {})?;
        Ok(connection)
    }
}

impl Connection {
    fn segment(
        &mut self,
        sender: usize,
        time: Duration,
        data: &[u8],
        frames: &mut Vec<u8>,
        flags: impl Fn(&mut TcpHeader),
    ) -> io::Result<()> {
        let (from, to) = (self.ends[sender], self.ends[1 - sender]);
        let mut header = TcpHeader::new(from.port(), to.port(), self.next[sender], u16::MAX);
        header.ack = true;
        flags(&mut header);
        header.acknowledgment_number = if header.ack { self.next[1 - sender] } else { 0 };
        self.next[sender] = self.next[sender].wrapping_add(data.len() as u32 + u32::from(header.syn));
        let packet = ip_packet(from.ip(), to.ip()).tcp_header(header);
        frames.extend(frame_header(time, packet.size(data.len())));
        packet.write(frames, data).map_err(io::Error::other)
    }
}

fn frame_header(time: Duration, length: usize) -> Vec<u8> {
    [time.as_secs() as u32, time.subsec_micros(), length as u32, length as u32].map(u32::to_le_bytes).concat()
}

fn ip_packet(from: IpAddr, to: IpAddr) -> PacketBuilderStep<IpHeaders> {
    let widened = |address| match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    };
    match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), 64),
        (from, to) => PacketBuilder::ipv6(widened(from), widened(to), 64),
    }
}

/// RFC 9260 §3.1 and §3.3.1: the common header, and one DATA chunk that holds a whole message.
fn sctp_packet(from: SocketAddr, to: SocketAddr, number: u32, payload_protocol: u32, message: &[u8]) -> Vec<u8> {
    const WHOLE_DATA_CHUNK: u32 = 0x0003_0000;
    // Wireshark tells associations apart by their ports and tags, and not by their addresses.
    let tag = foldhash::quality::FixedState::default().hash_one((from, to)) as u32 | 1;
    let ports = u32::from(from.port()) << 16 | u32::from(to.port());
    let (checksum, chunk) = (0, WHOLE_DATA_CHUNK | (16 + message.len() as u32));
    let words = [ports, tag, checksum, chunk, number, number & 0xffff, payload_protocol];
    let mut packet = [words.map(u32::to_be_bytes).as_flattened(), message].concat();
    packet.resize(packet.len().next_multiple_of(4), 0);
    // CRC-32C (appendix A).
    let shift = |crc: u32, _| (crc >> 1) ^ (0x82f6_3b78 * (crc & 1));
    let checksum = !packet.iter().fold(!0, |crc, &octet| (0..8).fold(crc ^ u32::from(octet), shift));
    packet[8..12].copy_from_slice(&checksum.to_le_bytes());
    packet
}
