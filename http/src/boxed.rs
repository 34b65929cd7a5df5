//! Large futures on the heap.

use std::pin::Pin;

/// As `Box::pin`, which would make the future on the stack and then copy all of its room, most of it still unused.
#[inline(always)]
pub(crate) fn boxed<F: Future>(make: impl FnOnce() -> F) -> Pin<Box<F>> {
    Box::into_pin(Box::write(Box::new_uninit(), make()))
}
