//! Logs, on standard error. Every crate's events pass through here, so each is one line and none can flood.

mod flood;
mod line;
mod settings;

use std::io::Write;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, Once, OnceLock};

use parking_lot::Mutex;
use tracing::{Event, Metadata, Subscriber};
use tracing_subscriber::filter::{EnvFilter, LevelFilter, filter_fn};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::{Registry, reload};

use self::flood::Floods;
use self::line::Line;
pub use self::settings::{Format, Level};

static FILTER: OnceLock<reload::Handle<EnvFilter, Registry>> = OnceLock::new();
static JSON: AtomicBool = AtomicBool::new(false);
static FLOODS: LazyLock<Mutex<Floods>> = LazyLock::new(Mutex::default);

/// Starts logging warnings and errors, or what `RUST_LOG` asks for.
pub fn init() {
    let (filter, handle) = reload::Layer::new(filter(LevelFilter::WARN));
    let subscriber = Registry::default().with(filter).with(filter_fn(is_discreet)).with(Stderr);
    if tracing::subscriber::set_global_default(subscriber).is_ok() {
        let _ = FILTER.set(handle);
    }
}

/// `RUST_LOG` still wins over `level`.
pub fn configure(format: Format, level: Level) {
    JSON.store(format == Format::Json, Relaxed);
    if let Some(handle) = FILTER.get() {
        let _ = handle.reload(filter(level.0));
    }
}

/// Reports the lines that were held back, and lets each kind be logged again.
pub fn flush() {
    let summaries = FLOODS.lock().end_window();
    summaries.iter().for_each(write);
}

fn filter(level: LevelFilter) -> EnvFilter {
    EnvFilter::builder().with_default_directive(level.into()).from_env_lossy()
}

/// Libraries trace the headers and commands that they carry, which may name subscribers or hold keys.
fn is_discreet(metadata: &Metadata) -> bool {
    let ours = ["bsf_", "diameter_stack"].iter().any(|prefix| metadata.target().starts_with(prefix));
    metadata.is_event() && (ours || *metadata.level() <= tracing::Level::WARN)
}

struct Stderr;

impl<S: Subscriber> Layer<S> for Stderr {
    fn on_event(&self, event: &Event, _: Context<S>) {
        // Whoever asks for debug lines wants them all.
        if *event.metadata().level() > tracing::Level::INFO {
            return write(&Line::of(event));
        }
        let place = event.metadata().callsite();
        if FLOODS.lock().counts_unseen(&place) {
            return;
        }
        let line = Line::of(event);
        static TIMER: Once = Once::new();
        TIMER.call_once(|| {
            let tick = || loop {
                std::thread::sleep(flood::WINDOW);
                flush();
            };
            let _ = std::thread::Builder::new().name("log".into()).spawn(tick);
        });
        let admitted = FLOODS.lock().admit(place, line);
        admitted.iter().for_each(write);
    }
}

/// A full disk or a closed pipe loses the line, and nothing else.
fn write(line: &Line) {
    let now = std::time::SystemTime::now();
    let text = if JSON.load(Relaxed) { line.json(now) } else { line.text(now) };
    let _ = std::io::stderr().write_all(text.as_bytes());
}
