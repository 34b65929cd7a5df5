//! One Diameter connection that a test drives message by message.

use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use diameter::{Header, Message, MessageBuilder, ResultCode, Tls};
use dictionaries::{base, gba, zh, zn, zpn};

use super::PATIENCE;

trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

pub struct Link {
    stream: Box<dyn Stream>,
    host: String,
}

impl Link {
    pub fn over(stream: TcpStream, host: &str) -> Self {
        stream.set_nodelay(true).unwrap();
        Self { stream: Box::new(stream), host: host.to_owned() }
    }

    /// Connects as `host`, without a CER yet.
    pub fn dial(port: u16, host: &str) -> Self {
        Self::over(connect(port), host)
    }

    /// As [`Self::dial`], over TLS to the server of this name.
    pub fn dial_tls(port: u16, host: &str, tls: &Tls, server: &'static str) -> Self {
        let session = rustls::ClientConnection::new(Arc::new(tls.client_config()), server.try_into().unwrap()).unwrap();
        Self { stream: Box::new(rustls::StreamOwned::new(session, connect(port))), host: host.to_owned() }
    }

    #[track_caller]
    pub fn open(mut self) -> Self {
        assert!(self.is_admitted(), "{} was turned away", self.host);
        self
    }

    /// Sends a CER.
    pub fn is_admitted(&mut self) -> bool {
        self.is_admitted_with(|_| ())
    }

    /// Sends a CER with what `more` adds.
    pub fn is_admitted_with(&mut self, more: impl FnOnce(&mut MessageBuilder)) -> bool {
        let mut cer = MessageBuilder::new(numbered(Header::request(base::APPLICATION, base::CAPABILITIES_EXCHANGE)));
        put_capabilities(put_origin(&mut cer, &self.host));
        more(&mut cer);
        self.send(cer);
        self.read().is_some_and(|cea| cea.result() == Some(ResultCode::SUCCESS))
    }

    /// A closed connection shows at the next read.
    pub fn send(&mut self, message: MessageBuilder) {
        let _ = self.stream.write_all(&message.into_bytes()).and_then(|()| self.stream.flush());
    }

    /// The next message, or none once the other end has closed.
    pub fn read(&mut self) -> Option<Message> {
        let mut octets = vec![0; 4];
        if let Err(error) = self.stream.read_exact(&mut octets) {
            assert!(!matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut), "nothing came");
            return None;
        }
        octets.resize(Message::announced_length(&octets)?, 0);
        self.stream.read_exact(&mut octets[4..]).ok()?;
        Some(Message::parse(octets).unwrap())
    }

    /// The next message of an application, or the next answer. Base requests are answered meanwhile.
    pub fn next(&mut self) -> Option<Message> {
        loop {
            let message = self.read()?;
            if !message.is_request() || message.application() != base::APPLICATION {
                return Some(message);
            }
            self.acknowledge(&message);
        }
    }

    /// Answers a CER, DWR or DPR with success.
    pub fn acknowledge(&mut self, request: &Message) {
        let mut answer = answer(request, &self.host, ResultCode::SUCCESS);
        if request.command() == base::CAPABILITIES_EXCHANGE {
            put_capabilities(&mut answer);
        }
        self.send(answer);
    }

    #[track_caller]
    pub fn ask(&mut self, request: MessageBuilder) -> Message {
        self.send(request);
        self.next().expect("an answer, not a closed connection")
    }
}

fn connect(port: u16) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// The start of a request of one of the GBA applications.
pub fn request(application: u32, command: u32, host: &str, realm: &str) -> MessageBuilder {
    let header = numbered(Header::request(application, command));
    let mut request = MessageBuilder::new(header);
    request.put(base::SESSION_ID, format!("{host};1;{}", header.end_to_end).as_str());
    put_origin(put_application(&mut request, application), host).put(base::DESTINATION_REALM, realm);
    request
}

/// The start of `host`'s answer to any request.
pub fn answer(request: &Message, host: &str, result: ResultCode) -> MessageBuilder {
    let mut answer = MessageBuilder::new(request.header().answer(result));
    let echoed = [base::SESSION_ID, base::VENDOR_SPECIFIC_APPLICATION_ID, base::AUTH_SESSION_STATE];
    for avp in request.find_each(echoed).into_iter().flatten().filter(|_| request.application() != base::APPLICATION) {
        answer.put_avp(avp);
    }
    put_origin(answer.put_result(result), host);
    answer
}

fn numbered(header: Header) -> Header {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    let number = NEXT.fetch_add(1, Relaxed);
    Header { hop_by_hop: number, end_to_end: number, ..header }
}

fn put_origin<'a>(message: &'a mut MessageBuilder, host: &str) -> &'a mut MessageBuilder {
    message.put(base::ORIGIN_HOST, host).put(base::ORIGIN_REALM, host.split_once('.').unwrap().1)
}

fn put_application(message: &mut MessageBuilder, application: u32) -> &mut MessageBuilder {
    message.group(base::VENDOR_SPECIFIC_APPLICATION_ID, |id| {
        id.put(base::VENDOR_ID, gba::VENDOR).put(base::AUTH_APPLICATION_ID, application);
    })
}

fn put_capabilities(message: &mut MessageBuilder) {
    message.put(base::HOST_IP_ADDRESS, IpAddr::from([127, 0, 0, 1])).put(base::VENDOR_ID, 0u32);
    message.put(base::PRODUCT_NAME, "<b>test</b> peer");
    for application in [zh::APPLICATION, zn::APPLICATION, zpn::APPLICATION] {
        put_application(message, application);
    }
}
