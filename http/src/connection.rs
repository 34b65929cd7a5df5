//! One HTTP connection, from its handshake to its end.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use zeroize::Zeroizing;

use crate::batched::Batched;
use crate::boxed::boxed;
use crate::parting::Parting;
use crate::service::{Body, Connection, Options, Payload, Protocols, Service};
use crate::spelling::spell;
use crate::stream::Activity;
use crate::turnstile::Turnstile;

/// How long a connection that was asked to close may take over its last answers.
const CLOSING: Duration = Duration::from_secs(30);
/// How much of a body an HTTP/1 connection gathers in each direction. It keeps that memory until it closes.
const BUFFER: usize = 32 << 10;

/// A service, and the turnstile before it.
pub(super) type Gated<S> = (Arc<S>, Arc<Turnstile>);

/// Fails only before HTTP starts: what goes wrong later is the client's own affair.
pub(super) async fn serve<S: Service<B>, B: Payload>(
    stream: TcpStream,
    remote: SocketAddr,
    tls: bool,
    options: &Options,
    service: Gated<S>,
    mut stop: watch::Receiver<bool>,
) -> io::Result<()> {
    let connection = Connection {
        remote,
        tls,
        certificates: Vec::new(),
        exported: None,
        cipher_suite: None,
        activity: Activity::default(),
        is_last: Arc::default(),
    };
    if !tls {
        let http2 = match options.protocols {
            Protocols::Both => tokio::select! {
                http2 = timeout(options.read_timeout, starts_with_preface(&stream)) => http2??,
                _ = stop.wait_for(|&stop| stop) => return Ok(()),
            },
            only => only == Protocols::Http2,
        };
        let stream = Parting { stream, is_last: connection.is_last.clone() };
        speak(stream, http2, connection, options, service, stop).await;
        return Ok(());
    }
    // Boxed, like HTTP/2 below, so that the task of a short cleartext connection is small.
    Box::pin(serve_tls(stream, connection, options, service, stop)).await
}

async fn serve_tls<S: Service<B>, B: Payload>(
    stream: TcpStream,
    mut connection: Connection,
    options: &Options,
    service: Gated<S>,
    mut stop: watch::Receiver<bool>,
) -> io::Result<()> {
    let config = options.tls.clone().ok_or_else(|| io::Error::other("no certificate is configured"))?;
    let stream = tokio::select! {
        stream = timeout(options.read_timeout, tokio_rustls::TlsAcceptor::from(config).accept(stream)) => stream??,
        _ = stop.wait_for(|&stop| stop) => return Ok(()),
    };
    let session = stream.get_ref().1;
    connection.certificates = session.peer_certificates().unwrap_or_default().to_vec();
    connection.cipher_suite = session.negotiated_cipher_suite().map(|suite| suite.suite().into());
    if let Some((label, length)) = options.exporter {
        let exported = session.export_keying_material(Zeroizing::new(vec![0; length]), label, None);
        connection.exported = Some(exported.map_err(io::Error::other)?);
    }
    let http2 = options.protocols == Protocols::Http2 || session.alpn_protocol() == Some(b"h2");
    speak(stream, http2, connection, options, service, stop).await;
    Ok(())
}

/// RFC 9113 §3.4: no HTTP/1 method starts as the preface does.
async fn starts_with_preface(stream: &TcpStream) -> io::Result<bool> {
    let mut start = [0; 4];
    loop {
        let seen = stream.peek(&mut start).await?;
        if seen == 0 || seen == start.len() || !b"PRI ".starts_with(&start[..seen]) {
            return Ok(&start == b"PRI ");
        }
        // Peeking again would return at once with the same octets.
        sleep(Duration::from_millis(20)).await;
    }
}

struct Shared<S> {
    service: Gated<S>,
    connection: Connection,
}

async fn speak<S: Service<B>, B: Payload>(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    http2: bool,
    connection: Connection,
    options: &Options,
    service: Gated<S>,
    stop: watch::Receiver<bool>,
) {
    let shared = Arc::new(Shared { service, connection });
    let (limit, timeout, for_requests) = (options.max_body, options.read_timeout, shared.clone());
    let answer = hyper::service::service_fn(move |request: hyper::Request<Incoming>| {
        let shared = for_requests.clone();
        shared.connection.activity.note();
        let version = request.version();
        let request = request.map(|incoming| Body { incoming, limit, timeout });
        // Boxed, because hyper and tokio move it several times on its way into a task.
        boxed(|| async move {
            let (service, turnstile) = &shared.service;
            turnstile.pass().await;
            let (mut head, body) = service.call(request, &shared.connection).await.into_parts();
            if shared.connection.is_last.load(Relaxed) {
                // For HTTP/1.0, hyper would put `keep-alive` in the place of `close`.
                head.version = version;
            }
            if !http2 {
                spell(&head.headers, &mut head.extensions);
            }
            Ok::<_, Infallible>(hyper::Response::from_parts(head, body))
        })
    });
    if http2 {
        let serve = async {
            let serving = pin!(
                http2::Builder::new(TokioExecutor::new())
                    .timer(TokioTimer::new())
                    .max_concurrent_streams(options.max_streams)
                    .max_header_list_size(options.max_header.try_into().unwrap_or(u32::MAX))
                    .serve_connection(TokioIo::new(Batched(stream)), answer)
            );
            drive(serving, |serving| serving.graceful_shutdown(), &shared.connection.activity, options, stop).await;
        };
        Box::pin(serve).await;
    } else {
        let serving = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(options.read_timeout)
                .max_header_size(options.max_header)
                .max_buf_size(options.max_header + BUFFER)
                .title_case_headers(true)
                .half_close(true)
                // Head and body in one buffer: the plain system call is the cheaper one.
                .writev(false)
                .serve_connection(TokioIo::new(stream), answer)
        );
        drive(serving, |serving| serving.graceful_shutdown(), &shared.connection.activity, options, stop).await;
    }
}

/// Serves until the client leaves, the connection falls idle or the server drains.
async fn drive<C: Future>(
    mut serving: Pin<&mut C>,
    close: impl FnOnce(Pin<&mut C>),
    activity: &Activity,
    options: &Options,
    mut stop: watch::Receiver<bool>,
) {
    let idle = async {
        // The first request is due as soon as a head is: a silent client gets no longer.
        sleep(options.read_timeout).await;
        let mut seen = 0;
        while activity.count() != seen {
            seen = activity.count();
            sleep(options.idle_timeout).await;
        }
    };
    tokio::select! {
        biased;
        _ = &mut serving => return,
        () = idle => {}
        _ = stop.wait_for(|&stop| stop) => {}
    }
    close(serving.as_mut());
    let _ = timeout(CLOSING, serving).await;
}
