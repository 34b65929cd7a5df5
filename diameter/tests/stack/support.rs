use std::time::Duration;

use diameter_stack::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};

pub const APP: u32 = 3;
pub const REALM: &str = "home.example";
pub const NODE: &str = "node.home.example";
pub const PATIENCE: Duration = Duration::from_secs(20);

pub fn config() -> Config {
    let mut config = Config::new(NODE, REALM);
    config.listen.push("tcp://127.0.0.1:0".parse().unwrap());
    config.applications.push(Application::accounting(APP));
    config.timeout = PATIENCE;
    config
}

pub fn local_peer(host: &str) -> PeerConfig {
    let mut peer = PeerConfig::new(host);
    peer.from.push("127.0.0.1/32".parse().unwrap());
    peer
}

pub async fn succeed(request: Request) -> Answer {
    request.answer(ResultCode::SUCCESS)
}

pub async fn eventually(condition: impl Fn() -> bool) {
    let polling = async {
        while !condition() {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(PATIENCE, polling).await.expect("it did not happen");
}

pub fn start(application: u32, command: u32) -> MessageBuilder {
    let (hop_by_hop, end_to_end) = (fastrand::u32(..), fastrand::u32(1..));
    MessageBuilder::new(Header { hop_by_hop, end_to_end, ..Header::request(application, command) })
}

pub fn base_request(command: u32, host: &str) -> MessageBuilder {
    let mut request = start(0, command);
    request.put(base::ORIGIN_HOST, host).put(base::ORIGIN_REALM, REALM);
    request
}

pub fn capabilities(message: &mut MessageBuilder, application: u32) {
    message.put(base::HOST_IP_ADDRESS, std::net::IpAddr::from([127, 0, 0, 1])).put(base::VENDOR_ID, 0_u32);
    message.put(base::PRODUCT_NAME, "test").put(base::ACCT_APPLICATION_ID, application);
}

pub fn cer(host: &str) -> MessageBuilder {
    let mut cer = base_request(base::CAPABILITIES_EXCHANGE, host);
    capabilities(&mut cer, APP);
    cer
}

pub fn record(host: &str, realm: &str) -> MessageBuilder {
    let mut request = start(APP, base::ACCOUNTING);
    request.put(base::SESSION_ID, format!("{host};{}", fastrand::u64(..)));
    request.put(base::ORIGIN_HOST, host).put(base::ORIGIN_REALM, REALM).put(base::DESTINATION_REALM, realm);
    request.put(base::ACCOUNTING_RECORD_TYPE, 1_u32).put(base::ACCOUNTING_RECORD_NUMBER, 7_u32);
    request
}

pub fn with(mut message: MessageBuilder, key: AvpKey, value: impl Value) -> MessageBuilder {
    message.put(key, value);
    message
}

pub fn code(message: &Message) -> u32 {
    message.result().unwrap().code()
}

/// A peer that a test plays by hand.
pub struct Raw {
    pub socket: TcpStream,
    pub host: String,
}

impl Raw {
    pub async fn dial(node: &Node, host: &str) -> Self {
        let socket = TcpStream::connect(("127.0.0.1", node.listening()[0].port())).await.unwrap();
        socket.set_nodelay(true).unwrap();
        Self { socket, host: host.to_owned() }
    }

    pub async fn open(node: &Node, host: &str) -> Self {
        let mut raw = Self::dial(node, host).await;
        assert_eq!(code(&raw.ask(cer(host)).await), 2001);
        eventually(|| node.status().iter().any(|peer| peer.host == host && peer.connection.is_some())).await;
        raw
    }

    pub async fn send(&mut self, message: MessageBuilder) {
        self.socket.write_all(&message.into_bytes()).await.unwrap();
    }

    /// `None` once the node has closed the connection.
    pub async fn read(&mut self) -> Option<Message> {
        let mut bytes = vec![0; 4];
        timeout(PATIENCE, self.socket.read_exact(&mut bytes)).await.expect("nothing came").ok()?;
        bytes.resize(Message::announced_length(&bytes).unwrap(), 0);
        self.socket.read_exact(&mut bytes[4..]).await.ok()?;
        Some(Message::parse(bytes).unwrap())
    }

    /// The next message that is not a DWR; those are answered.
    pub async fn next(&mut self) -> Message {
        loop {
            let message = self.read().await.expect("the connection was closed");
            if !(message.is_request() && message.command() == base::DEVICE_WATCHDOG) {
                return message;
            }
            self.reply(&message, ResultCode::SUCCESS).await;
        }
    }

    pub async fn ask(&mut self, request: MessageBuilder) -> Message {
        let header = request.header();
        self.send(request).await;
        let answer = self.next().await;
        assert_eq!((answer.header().hop_by_hop, answer.header().end_to_end), (header.hop_by_hop, header.end_to_end));
        answer
    }

    pub fn answer(&self, request: &Message, result: ResultCode) -> MessageBuilder {
        let mut answer = MessageBuilder::new(request.header().answer(result));
        answer.put_some(base::SESSION_ID, request.find(base::SESSION_ID).map(|id| id.data())).put_result(result);
        answer.put(base::ORIGIN_HOST, &self.host).put(base::ORIGIN_REALM, REALM);
        answer
    }

    pub async fn reply(&mut self, request: &Message, result: ResultCode) {
        self.send(self.answer(request, result)).await;
    }

    /// Answers the next request, and returns it.
    pub async fn serve(&mut self, result: ResultCode) -> Message {
        let request = self.next().await;
        self.reply(&request, result).await;
        request
    }
}

/// Where a node calls a peer that a test plays.
pub struct Far(TcpListener, String);

impl Far {
    pub async fn new(host: &str, config: &mut Config) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut peer = PeerConfig::new(host);
        peer.connect = Some(format!("tcp://{}", listener.local_addr().unwrap()).parse().unwrap());
        config.peers.push(peer);
        Self(listener, host.to_owned())
    }

    pub async fn accept(&self) -> Raw {
        let (socket, _) = timeout(PATIENCE, self.0.accept()).await.expect("the node did not call").unwrap();
        let mut raw = Raw { socket, host: self.1.clone() };
        let cer = raw.next().await;
        let mut cea = raw.answer(&cer, ResultCode::SUCCESS);
        capabilities(&mut cea, APP);
        raw.send(cea).await;
        raw
    }
}
