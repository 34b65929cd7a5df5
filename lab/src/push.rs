//! `push`: a Push-NAF, and the UE too if it is given the card's keys.

use anyhow::{Context, ensure};
use console::{logging, output, runtime};
use gba::ua::WapPush;
use gba::{AkaFailure, Impi, MncDigits, Ue, UeError, UiccApplication, Usim};
use messages::applications::ZPN;
use text::error::{Result, usage};

use super::card::CardArgs;
use super::client::{ClientArgs, Refused};
use super::nbsp::{NbspClient, TokenArgs};
use super::zpn::{Order, Pushed};
use super::{now, random, show, values};

#[derive(clap::Args)]
#[command(
    after_help = "With --k, a card opens the GPI and must derive the same keys. If it finds the sequence number \
                        stale, the request is sent again with its AUTS."
)]
pub struct Args {
    #[command(flatten)]
    client: ClientArgs,
    #[command(flatten)]
    order: Order,
    /// Also give the GPI as a WAP Push, in the user data of short messages
    #[arg(long)]
    sms: bool,
    /// With --sms: the short code of the application in the UE that is to get it; 0 is any
    #[arg(long, value_name = "NUMBER", default_value_t = 0, requires = "sms")]
    application_id: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    record: crate::options::RecordArgs,
    #[command(flatten)]
    card: CardArgs,
    /// The card's IMPI [default: --ue, or the one in the answer]
    #[arg(long, requires = "k", help_heading = "The card")]
    impi: Option<String>,
    /// How many digits of a bare IMSI are its MNC
    #[arg(long, value_name = "2|3", default_value = "2", value_parser = values::mnc_digits, help_heading = "The card")]
    mnc_digits: MncDigits,
    #[command(flatten)]
    token: TokenArgs,
}

/// What the card made of the GPI.
#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Agreed,
    AgreedAfterResync,
}

pub fn run(args: Args) -> Result<()> {
    // The stack's warning about a failed connection would only repeat our error.
    logging::configure(logging::Format::Text, logging::Level::ERROR);
    let card = args.card.usim()?;
    let outcome = runtime::block_on(async {
        if args.client.is_http() {
            if args.record.pcap.is_some() {
                return Err(usage("--pcap records only Diameter, and --to is an HTTP address"));
            }
            let client = NbspClient::new(&args.client, &args.token)?;
            return push(&args, card, async |order| client.push(order).await).await;
        }
        let mut config = args.client.config(&[ZPN])?;
        config.tap = args.record.tap()?;
        let client = args.client.connect(config).await?;
        let outcome = push(&args, card, async |order| order.send(&client).await).await;
        client.close().await;
        outcome
    });
    if let Some(refused) = outcome.as_ref().err().and_then(|error| error.downcast_ref::<Refused>())
        && args.json
    {
        output::json(refused)?;
    }
    let (pushed, verdict) = outcome?;
    let mut wap = WapPush::new(pushed.gpi.clone(), u16::from_be_bytes(random()));
    wap.application = args.application_id;
    let sms: Vec<_> =
        args.sms.then(|| wap.to_short_messages()).transpose()?.iter().flatten().map(hex::encode).collect();
    if args.json {
        let mut result = as_json(&args.order, &pushed, verdict);
        if args.sms {
            (result["sms"], result["session_id"]) = (sms.into(), wap.session.into());
        }
        return output::json(&result);
    }
    print(&args.order, &pushed, &sms, verdict);
    Ok(())
}

/// Gets a GPI through `send`, and tries it on the card if there is one.
async fn push(
    args: &Args,
    card: Option<Usim>,
    send: impl AsyncFn(&Order) -> Result<Pushed>,
) -> Result<(Pushed, Option<Verdict>)> {
    let mut pushed = send(&args.order).await?;
    let Some(card) = card else { return Ok((pushed, None)) };

    let private = Some(&args.order.ue).filter(|_| !args.order.is_public());
    let impi = args.impi.as_ref().or(private).or(pushed.granted.impi.as_ref());
    let impi = impi.ok_or_else(|| usage("the card needs its IMPI, which a public identity hides; add --impi"))?;
    let impi =
        Impi::from_private_id(impi, args.mnc_digits).map_err(|invalid| usage(format!("--impi {}", invalid.problem)))?;
    let mut ue = Ue::new(UiccApplication::usim(args.order.label.as_str(), impi, card));

    let (sa, verdict) = match ue.receive(&pushed.gpi, now()) {
        Err(UeError::Card(AkaFailure::Synchronisation(resync))) => {
            pushed = send(&Order { resync: Some(resync), ..args.order.clone() }).await?;
            (ue.receive(&pushed.gpi, now()), Verdict::AgreedAfterResync)
        }
        outcome => (outcome, Verdict::Agreed),
    };
    let sa = sa.context("the BSF gave a GPI, but the card refused it")?;
    ensure!(pushed.granted.agrees_with(sa), "the card opened the GPI, but derived other keys than the BSF gave");
    Ok((pushed, Some(verdict)))
}

fn as_json(order: &Order, pushed: &Pushed, verdict: Option<Verdict>) -> serde_json::Value {
    let mut result = show::granted_json(&pushed.granted);
    result["gpi"] = hex::encode(&pushed.gpi).into();
    result["ptid"] = order.ptid.as_str().into();
    result["mode"] = order.mode().to_string().into();
    if let Some(features) = &pushed.security_features {
        result["security_features"] = features.as_slice().into();
    }
    if let Some(verdict) = verdict {
        result["verified"] = true.into();
        result["resynchronised"] = (verdict == Verdict::AgreedAfterResync).into();
    }
    result
}

fn print(order: &Order, pushed: &Pushed, sms: &[String], verdict: Option<Verdict>) {
    outln!("The BSF granted a {} push:", order.mode());
    show::line("GPI", hex::encode(&pushed.gpi));
    for (message, number) in sms.iter().zip(1..) {
        show::line(&format!("SMS {number} of {}", sms.len()), message);
    }
    show::line("P-TID", &order.ptid);
    show::granted(&pushed.granted, order.mode());
    if let Some(features) = &pushed.security_features {
        show::line("Security features", if features.is_empty() { "none".into() } else { features.join(", ") });
    }
    match verdict {
        None => {}
        Some(Verdict::Agreed) => outln!("The card opened the GPI and holds the same keys."),
        Some(Verdict::AgreedAfterResync) => outln!("The card resynchronised, opened this GPI and holds the same keys."),
    }
}
