//! The `status` command.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use bytes::Bytes;
use console::{output, runtime};
use http::Address;
use http_body_util::{BodyExt, Empty, Limited};
use hyper_util::rt::TokioIo;
use text::error::{Result, usage};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use super::status::{FORMAT, Status};
use super::tables::Table;
use crate::config;
use crate::config::Config;

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_STATUS: usize = 64 << 20;

#[derive(clap::Args)]
#[command(after_help = "Exits with 1 if the node cannot be asked, and with 0 whether or not it is ready.")]
pub(crate) struct Args {
    /// The node's [admin] address
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9868", visible_alias = "to")]
    admin: Address,
    /// Take the address, and the CA for https, from the node's configuration
    #[arg(short, long, value_name = "FILE", conflicts_with = "admin")]
    config: Option<PathBuf>,
    /// Print the node's /status as it is
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut address = match &args.config {
        Some(path) => config::Admin::only(path)?.listen,
        None => args.admin,
    };
    match address.host.parse() {
        Ok(IpAddr::V4(any)) if any.is_unspecified() => address.host = "127.0.0.1".into(),
        Ok(IpAddr::V6(any)) if any.is_unspecified() => address.host = "::1".into(),
        _ => {}
    }
    let secure = match (&args.config, address.tls) {
        (_, false) => None,
        (Some(path), true) => Some(Config::load(path)?),
        (None, true) => return Err(usage("for https, give --config, which names the CA and the node")),
    };
    let asking =
        async { tokio::time::timeout(PATIENCE, fetch(&address, secure)).await.context("no answer came in time")? };
    let body = runtime::block_on(asking).map_err(|error| {
        anyhow!("cannot ask {address}: {error:#}; is the node running, with [admin] on that address?")
    })?;
    let status = serde_json::from_slice::<Status>(&body).ok().filter(|status| status.format == FORMAT);
    let status = status.with_context(|| format!("{address} gave no status that this version of bsf-node can read"))?;
    if args.json {
        return output::json(&serde_json::from_slice::<serde_json::Value>(&body)?);
    }
    outln!("{}", text::safe(&status.host));
    for (name, value) in status.summary() {
        outln!("  {name}: {}", text::safe(&value.text));
    }
    status.tables().iter().for_each(print);
    Ok(())
}

async fn fetch(address: &Address, secure: Option<Config>) -> Result<Bytes> {
    let stream = TcpStream::connect((address.host.as_str(), address.port)).await?;
    let Some(Config { tls: Some(tls), node, .. }) = secure else { return get(stream, address).await };
    let connector = tokio_rustls::TlsConnector::from(Arc::new(tls.client_config()));
    get(connector.connect(node.host.to_string().try_into()?, stream).await?, address).await
}

async fn get(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, address: &Address) -> Result<Bytes> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let request = hyper::Request::get("/status").header(hyper::header::HOST, address.authority());
    let response = sender.send_request(request.body(Empty::<Bytes>::new())?).await?;
    ensure!(response.status().is_success(), "it answers {}", response.status());
    Ok(Limited::new(response.into_body(), MAX_STATUS).collect().await.map_err(|error| anyhow!(error))?.to_bytes())
}

fn print(table: &Table) {
    let head = table.columns.iter().map(|name| name.to_string()).collect();
    let body = table.rows.iter().map(|row| row.iter().map(|cell| text::safe(&cell.text).into_owned()).collect());
    let lines: Vec<Vec<String>> = std::iter::once(head).chain(body).collect();
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0).min(255);
    let widths: Vec<_> = (0..table.columns.len()).map(width).collect();
    outln!("\n{}", table.title);
    for line in &lines {
        let pad = |(column, (cell, &width)): (usize, (&String, &usize))| {
            if table.is_numeric(column) { format!("  {cell:>width$}") } else { format!("  {cell:<width$}") }
        };
        outln!("{}", line.iter().zip(&widths).enumerate().map(pad).collect::<String>().trim_end());
    }
}
