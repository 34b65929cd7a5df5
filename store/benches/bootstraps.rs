//! Holds a million bootstraps in the memory store, lets them expire, and holds a million others.
//!
//! `cargo bench --bench bootstraps` fails if the process ever takes 1 GB, or if the second million does not fit in
//! the memory of the first. It reads `/proc`, so it needs Linux.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use bsf_store::{Entry, Kind, Store};
use gba::ub::{Challenge, Client, Credentials, HttpRequest, Outcome, Request, Settings};
use gba::{AuthenticationCentre, Btid, GussSettings, Impi, Milenage, Secret, Sqn, Usim, Uss};

const MILLION: u64 = 1_000_000;
/// The store copies a record without reading it, so this many real ones stand for all.
const SAMPLES: u64 = 1000;
const WRITERS: u64 = 4;
const SETTINGS: Settings<'_> = {
    let mut settings = Settings::new("bsf.mnc001.mcc001.pub.3gppnetwork.org", 86_400);
    // As a node writes to its own memory.
    settings.record_format = gba::ub::RecordFormat::V2;
    settings
};

/// The program's own.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> Result<()> {
    let records = Arc::new((0..SAMPLES).map(bootstrap).collect::<Result<Vec<_>>>()?);
    println!("a GUSS has {} octets, and a record {}", guss(0).len(), records[0].len());

    // The entries must outlive the filling, however slow the machine.
    let started = Instant::now();
    fill(&Arc::new(Store::in_memory()), &records, 0..MILLION / 50, u64::MAX).await?;
    let lifetime = (started.elapsed() * 150).as_secs() + 15;

    let store = Arc::new(Store::in_memory());
    let first = hold(&store, &records, 0, lifetime).await?;
    while store.status().bootstraps != Some(0) {
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    println!("all have expired");
    let second = hold(&store, &records, MILLION, lifetime).await?;
    ensure!(second < 1000, "a million bootstraps take over 1 GB");
    ensure!(second < first + first / 10, "the memory of expired bootstraps is not reused");
    Ok(())
}

/// Stores a million subscribers' entries, and gives the peak memory of the process in MB.
async fn hold(store: &Arc<Store>, records: &Arc<Vec<bsf_store::Secret>>, from: u64, lifetime: u64) -> Result<u64> {
    let (started, expires) = (Instant::now(), SystemTime::UNIX_EPOCH.elapsed()?.as_secs() + lifetime);
    fill(store, records, from..from + MILLION, expires).await?;
    let elapsed = started.elapsed();
    ensure!(store.status().bootstraps == Some(MILLION as usize), "some expired early");
    for number in (from..from + MILLION).step_by(997) {
        let found = store.find(Kind::Bootstrap, btid(number).as_str()).await?.context("a bootstrap is lost")?;
        ensure!(found.impi == impi(number) && found.value == records[(number % SAMPLES) as usize]);
    }
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status.split("VmHWM:").nth(1).and_then(|rest| rest.split_whitespace().next()).context("no VmHWM")?;
    let megabytes = peak.parse::<u64>()? * 1024 / MILLION;
    println!("{MILLION} bootstraps with their TMPIs stored in {elapsed:.1?}; peak resident memory {megabytes} MB");
    Ok(megabytes)
}

async fn fill(
    store: &Arc<Store>,
    records: &Arc<Vec<bsf_store::Secret>>,
    numbers: Range<u64>,
    expires: u64,
) -> Result<()> {
    let mut writers = tokio::task::JoinSet::new();
    for writer in 0..WRITERS {
        let (store, records, numbers) = (Arc::clone(store), Arc::clone(records), numbers.clone());
        writers.spawn(async move {
            for number in numbers.filter(|number| number % WRITERS == writer) {
                let (impi, value) = (&impi(number), &records[(number % SAMPLES) as usize]);
                store.replace(Kind::Bootstrap, Entry { impi, alias: btid(number).as_str(), value, expires }).await?;
                let alias = &format!("{number:032}@tmpi.bsf.3gppnetwork.org");
                store.replace(Kind::Tmpi, Entry { impi, alias, value: &[], expires }).await?;
                tokio::task::coop::consume_budget().await;
            }
            anyhow::Ok(())
        });
    }
    writers.join_all().await.into_iter().collect()
}

fn impi(number: u64) -> String {
    format!("00101{number:010}@ims.mnc001.mcc001.3gppnetwork.org")
}

fn btid(number: u64) -> Btid {
    Btid::new(&u128::from(number).to_be_bytes(), SETTINGS.name)
}

/// A GUSS with four USSs.
fn guss(number: u64) -> String {
    let uids = [
        format!("sip:+1555{number:07}@ims.mnc001.mcc001.3gppnetwork.org"),
        format!("tel:+1555{number:07}"),
        format!("sip:user{number}@home.example"),
        format!("pseudonym-{:x}", number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)),
    ];
    let uss = |(uid, gsid)| Uss { gsid, gs_type: gsid, uids: vec![uid], flags: vec![1], ..Uss::default() };
    let usses = uids.into_iter().zip(1..).map(uss).collect();
    GussSettings { lifetime: Some(86_400), usses, ..GussSettings::default() }.to_xml(&impi(number))
}

/// The record of a whole bootstrap.
fn bootstrap(number: u64) -> Result<bsf_store::Secret> {
    let (impi, milenage) = (Impi::new(impi(number))?, Milenage::new(&Secret::new([1; 16]), Secret::new([2; 16])));
    let mut ue = Client::new(impi.clone(), Credentials::Card(Usim::new(milenage.clone()).into()), "/");
    let vector = AuthenticationCentre::new(milenage, Sqn::default(), [0; 2]).quintet(u128::from(number).to_be_bytes());
    let hello = ue.hello();
    let request = Request::new(HttpRequest::get("/", &hello))?;
    let challenge = Challenge::new(&request, impi, vector.into(), Some(guss(number).as_bytes()), &SETTINGS, [0; 16])?;
    let response = ue.answer(&challenge.www_authenticate(), [0; 16], None)?;
    match challenge.check(&Request::new(HttpRequest::get("/", &response))?, &SETTINGS, 0)? {
        Outcome::Confirmed(done) => Ok(done.bootstrap.to_record()),
        Outcome::Resynchronise(..) => bail!("a new card asked to resynchronise"),
    }
}
