//! The PROXY header, in which a TCP balancer names its client (versions 1 and 2).

use std::io;
use std::net::SocketAddr;

use proxy_header::{Error, ParseConfig, ProxyHeader};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

/// Version 2 may carry details of the balancer's own after the addresses.
const MAX_HEADER: usize = 4096;

/// Takes the header, and not an octet more. A balancer that speaks for itself, as in a health check, names nobody.
pub(crate) async fn client(stream: &mut TcpStream) -> io::Result<Option<SocketAddr>> {
    let config = ParseConfig { include_tlvs: false, allow_v1: true, allow_v2: true };
    let (mut buffer, mut taken) = (vec![0; MAX_HEADER], 0);
    while taken < MAX_HEADER {
        let seen = taken + stream.peek(&mut buffer[taken..]).await?;
        let (client, end) = match ProxyHeader::parse(&buffer[..seen], config) {
            _ if seen == taken => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok((header, length)) => (Some(header.proxied_address().map(|named| named.source)), length),
            Err(Error::BufferTooShort) => (None, seen),
            Err(_) => return Err(io::Error::other("it is in `proxy_protocol_from`, and sent no valid PROXY header")),
        };
        stream.read_exact(&mut buffer[taken..end.max(taken)]).await?;
        if let Some(client) = client {
            return Ok(client);
        }
        taken = end;
    }
    Err(io::Error::other("its PROXY header is longer than 4 KiB"))
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;
    use tokio::net::TcpListener;

    use super::*;

    const V2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";

    /// The client that `pieces` name, and what they leave unread.
    async fn read(pieces: &[&[u8]]) -> io::Result<(Option<String>, Vec<u8>)> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let mut sender = TcpStream::connect(listener.local_addr()?).await?;
        let (mut stream, _) = listener.accept().await?;
        sender.set_nodelay(true)?;
        let sending = async move {
            for piece in pieces {
                let _ = sender.write_all(piece).await;
                tokio::time::sleep(std::time::Duration::from_millis(1)).await;
            }
        };
        let (named, ()) = tokio::join!(client(&mut stream), sending);
        let mut rest = Vec::new();
        stream.read_to_end(&mut rest).await?;
        Ok((named?.map(|address| address.to_string()), rest))
    }

    #[tokio::test]
    async fn a_header_is_read_wherever_it_is_cut() {
        let with_details = [V2, b"\x21\x11\0\x10\xc0\0\x02\x01\xc0\0\x02\x64\x9c\x40\0\x50\x04\0\x01\0"].concat();
        for (header, named) in [
            (&b"PROXY TCP4 192.0.2.1 192.0.2.100 40000 80\r\n"[..], Some("192.0.2.1:40000")),
            (b"PROXY TCP6 2001:db8::1 2001:db8::2 1 80\r\n", Some("[2001:db8::1]:1")),
            (b"PROXY UNKNOWN\r\n", None),
            (&with_details, Some("192.0.2.1:40000")),
            (&[V2, b"\x20\0\0\0"].concat(), None),
        ] {
            let whole = [header, b"\x16\xff"].concat();
            for cut in 1..=whole.len() {
                let (first, second) = whole.split_at(cut);
                assert_eq!(read(&[first, second]).await.unwrap(), (named.map(Into::into), b"\x16\xff".into()), "{cut}");
            }
        }
    }

    #[tokio::test]
    async fn anything_else_is_refused() {
        let too_long = [V2, b"\x21\x11\xff\xff", &[0; MAX_HEADER]].concat();
        for bad in [&b"GET / HTTP/1.1\r\n\r\n"[..], b"PROXY TCP4 nobody 192.0.2.1 1 1\r\n", b"PROXY TCP4 1", &too_long]
        {
            assert!(read(&[bad]).await.is_err());
        }
    }
}
