//! The default scenario: one push, from the NAF's request to the UE's key.

use anyhow::ensure;
use console::output;
use gba::{AkaFailure, Gpi, Impi, NafSa, Sqn, Ue, UeError, UiccApplication, Usim};
use lab::client::ClientArgs;
use lab::zpn::{Order, Pushed};
use lab::{now, sample, show};
use messages::applications::ZPN;
use serde_json::json;
use text::error::Result;

use super::Stage;

pub(crate) const UE: &str = "UE";
pub(crate) const NAF: &str = "Push-NAF";
const LABEL: &str = "USIM";
/// Far ahead of a lab HSS that has just started.
const STALE_CARD_SQN: u64 = 1_000_000;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Use GBA_U, so that the card keeps a second key to itself
    #[arg(long)]
    pub(super) gba_u: bool,
    /// Start with a card that is out of step with the HSS, and resynchronise
    #[arg(long)]
    resync: bool,
}

pub(super) async fn run(stage: &mut Stage, options: &Options) -> Result<()> {
    let hss = stage.hss().await?;
    let bsf = stage.serve("BSF", Stage::sample_config(&hss)?).await?;
    let address = &bsf.node().listening()[0];
    let naf = stage.naf(NAF, &ClientArgs::new(address, sample::NAF)?, ZPN).await?;
    let setting = format!("A lab HSS listens on {hss}, and the BSF on {address}.");
    let story = Story { setting: &setting, columns: &[UE, NAF, "BSF", "HSS"], order: options.order(sample::FQDN) };
    story.play(stage, options, async |order| order.send(&naf).await).await
}

impl Options {
    /// The first sample subscriber's card.
    pub(super) fn card(&self) -> Result<Usim> {
        let used = Sqn::new(if self.resync { STALE_CARD_SQN } else { 0 }).unwrap_or_default();
        Ok(Usim::with_sqn(sample::milenage()?, used))
    }

    /// A request for the first sample subscriber, by public identity.
    pub(crate) fn order(&self, fqdn: &str) -> Order {
        Order { gba_u: self.gba_u, label: LABEL.into(), gsids: vec![1], ..Order::new(sample::IMPU, fqdn) }
    }
}

/// A push as any scenario tells it, whatever lies between the NAF and the HSS.
pub(crate) struct Story<'a> {
    /// What is running, and where.
    pub(crate) setting: &'a str,
    /// The ladder's columns, among them [`UE`] and [`NAF`].
    pub(crate) columns: &'a [&'a str],
    pub(crate) order: Order,
}

impl Story<'_> {
    /// Gets a GPI through `send`, delivers it to the UE, and shows it all. Fails unless both ends hold the same keys.
    pub(crate) async fn play(
        mut self,
        stage: &Stage,
        options: &Options,
        send: impl AsyncFn(&Order) -> Result<Pushed>,
    ) -> Result<()> {
        let mut ue = Ue::new(UiccApplication::usim(LABEL, Impi::new(sample::IMPI)?, options.card()?));
        loop {
            let pushed = send(&self.order).await?;
            let delivery = format!("Upa: the GPI, {} octets, by SMS or any other bearer", pushed.gpi.len());
            stage.ladder.arrow(NAF, UE, "GPI", &[&delivery]);
            match ue.receive(&pushed.gpi, now()) {
                Err(UeError::Card(AkaFailure::Synchronisation(resync))) if self.order.resync.is_none() => {
                    stage.ladder.arrow(UE, NAF, "AUTS", &["Ua: RAND and AUTS, for the sequence number is stale"]);
                    self.order.resync = Some(resync);
                }
                outcome => return self.conclude(stage, &pushed, outcome?),
            }
        }
    }

    fn conclude(&self, stage: &Stage, pushed: &Pushed, sa: &NafSa) -> Result<()> {
        let agreed = pushed.granted.agrees_with(sa);
        if stage.json {
            let (gpi, naf) = (hex::encode(&pushed.gpi), show::granted_json(&pushed.granted));
            let ue = show::sa_json(&Gpi::parse(&pushed.gpi)?, sa);
            output::json(
                &json!({ "messages": stage.ladder.arrows(), "gpi": gpi, "naf": naf, "ue": ue, "agreed": agreed }),
            )?;
        } else {
            outln!("GBA Push (3GPP TS 33.223): a NAF and a UE come to share a key, and the UE need send nothing.");
            outln!("{}\n\n1. The messages\n", self.setting);
            stage.ladder.print(self.columns);
            outln!("\n2. The GPI, as the UE reads it\n");
            show::gpi(&Gpi::parse(&pushed.gpi)?, sa);
            outln!("\n3. The keys\n\nThe Push-NAF got from the BSF:");
            show::granted(&pushed.granted, sa.mode);
            outln!("The UE derived from the GPI and its card:");
            show::keys(sa);
            if agreed {
                outln!("\nBoth ends hold the same {}.", if sa.ks_int_naf.is_some() { "two keys" } else { "Ks_NAF" });
            }
        }
        ensure!(agreed, "the UE and the NAF hold different keys");
        Ok(())
    }
}
