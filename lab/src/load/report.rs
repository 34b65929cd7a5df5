//! Showing a run: live on a terminal, and at its end for people or as JSON.

use std::collections::BTreeMap;
use std::time::Duration;

use hdrhistogram::Histogram;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use super::schedule::Plan;
use super::tally::{Counts, Tally};

/// The progress line. It draws on standard error, and only if that is a terminal.
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub(super) fn new() -> Self {
        let style = ProgressStyle::with_template("{elapsed:>4} {bar:20} {wide_msg}").expect("the template is valid");
        Self(ProgressBar::new(1000).with_style(style))
    }

    pub(super) fn is_shown(&self) -> bool {
        !self.0.is_hidden()
    }

    pub(super) fn show(&self, plan: &Plan, total: &Tally, last_second: Counts) {
        let Counts { sent, answered, succeeded, lost, unsent } = total.counts;
        let by_time = plan.start.elapsed().div_duration_f64(plan.duration);
        self.0.set_position((by_time.max(sent as f64 / plan.requests as f64).min(1.0) * 1000.0) as u64);
        self.0.set_message(format!(
            "{}/s  p99 {} ms  refused {}  lost {}",
            last_second.answered,
            Percentiles::of(&total.latency).map_or(0.0, |latency| latency.p99),
            answered - succeeded,
            lost + unsent
        ));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

/// In milliseconds.
#[derive(Serialize)]
struct Percentiles {
    p50: f64,
    p90: f64,
    p99: f64,
    p999: f64,
    max: f64,
}

impl Percentiles {
    fn of(micros: &Histogram<u64>) -> Option<Self> {
        let [p50, p90, p99, p999, max] = [0.5, 0.9, 0.99, 0.999, 1.0].map(|q| micros.value_at_quantile(q) as f64 / 1e3);
        (!micros.is_empty()).then_some(Self { p50, p90, p99, p999, max })
    }
}

/// A finished run.
#[derive(Serialize)]
pub(super) struct Report {
    interface: &'static str,
    connections: u64,
    offered_rate: Option<f64>,
    in_flight: u64,
    seconds: f64,
    #[serde(flatten)]
    counts: Counts,
    answers_per_second: f64,
    successes_per_second: f64,
    results: BTreeMap<u32, u64>,
    latency_ms: Option<Percentiles>,
    success_latency_ms: Option<Percentiles>,
    service_time_ms: Option<Percentiles>,
    reconnections: u64,
    last_error: Option<String>,
    first_refusal: Option<String>,
    /// The counts of each whole second.
    timeline: Vec<Counts>,
}

impl Report {
    pub(super) fn new(
        interface: &'static str,
        plan: &Plan,
        elapsed: Duration,
        total: Tally,
        timeline: Vec<Counts>,
    ) -> Self {
        let per_second = |count: u64| (count as f64 / elapsed.as_secs_f64() * 10.0).round() / 10.0;
        Self {
            interface,
            connections: plan.lanes,
            offered_rate: plan.rate,
            in_flight: plan.in_flight,
            seconds: elapsed.as_millis() as f64 / 1e3,
            counts: total.counts,
            answers_per_second: per_second(total.counts.answered),
            successes_per_second: per_second(total.counts.succeeded),
            results: total.results,
            latency_ms: Percentiles::of(&total.latency),
            success_latency_ms: Percentiles::of(&total.success_latency),
            service_time_ms: Percentiles::of(&total.service_time),
            reconnections: total.reconnections,
            last_error: total.last_error,
            first_refusal: total.first_refusal,
            timeline,
        }
    }

    /// Why the run counts as failed. Refusals among successes do not: under overload they are the right answer.
    pub(super) fn failure(&self) -> Option<String> {
        let Counts { succeeded, lost, unsent, .. } = self.counts;
        let last = self.last_error.as_ref().map(|error| format!("; the last error: {error}")).unwrap_or_default();
        if lost + unsent > 0 {
            return Some(format!("{lost} requests were lost and {unsent} could not be sent in time{last}"));
        }
        (succeeded == 0).then(|| format!("no request succeeded{last}"))
    }

    pub(super) fn print(&self) {
        let Counts { sent, answered, succeeded, lost, unsent } = self.counts;
        let pace =
            self.offered_rate.map_or(format!("{} in flight", self.in_flight), |rate| format!("{rate}/s offered"));
        outln!("{} for {:.2} s, {pace}", self.interface, self.seconds);
        outln!("\n  sent        {sent:>12}");
        outln!("  answered    {answered:>12}  {:>10.0}/s", self.answers_per_second);
        outln!("  succeeded   {succeeded:>12}  {:>10.0}/s", self.successes_per_second);
        outln!("  lost        {lost:>12}");
        outln!("  not sent    {unsent:>12}");
        if self.reconnections > 0 {
            outln!("  reconnected {:>12}", self.reconnections);
        }
        self.results.iter().for_each(|(result, count)| outln!("  result {result:<4} {count:>12}"));
        self.first_refusal.iter().for_each(|words| outln!("  the first refusal: {words}"));
        if answered > 0 {
            outln!("\n  {:<22}{:>10}{:>10}{:>10}{:>10}{:>10}", "latency, ms", "p50", "p90", "p99", "p99.9", "max");
        }
        for (name, row) in [
            ("all, from when due", &self.latency_ms),
            ("successes, likewise", &self.success_latency_ms),
            ("all, from when sent", &self.service_time_ms),
        ] {
            if let Some(Percentiles { p50, p90, p99, p999, max }) = row {
                outln!("  {name:<22}{p50:>10.3}{p90:>10.3}{p99:>10.3}{p999:>10.3}{max:>10.3}");
            }
        }
    }
}
