//! Running work on our own thread pools, without the GIL, until it ends or Ctrl-C stops it.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::without_panic;
use crate::cancel::Cancel;
use crate::error::Result;

const SIGNAL_POLL: Duration = Duration::from_millis(50);
const MOST_POOLS: usize = 4;

/// (process, threads, pool). Locked only under the GIL, so a fork never finds it held.
static POOLS: Mutex<Vec<(u32, usize, Arc<ThreadPool>)>> = Mutex::new(Vec::new());

/// A pool's threads do not survive a fork, so rayon's global pool would hang there. Zero threads means all cores.
fn pool(_: Python, threads: usize) -> PyResult<Arc<ThreadPool>> {
    let process = std::process::id();
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    if pools.first().is_some_and(|(owner, ..)| *owner != process) {
        // Dropping them would signal threads that are gone, through locks that they may have held.
        std::mem::forget(std::mem::take(&mut *pools));
    }
    if let Some((.., pool)) = pools.iter().find(|(_, size, _)| *size == threads) {
        return Ok(pool.clone());
    }
    let builder =
        ThreadPoolBuilder::new().num_threads(threads).thread_name(|index| format!("pmmhmm-{index}"));
    let pool = Arc::new(
        builder.build().map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?,
    );
    if pools.len() == MOST_POOLS {
        pools.remove(0);
    }
    pools.push((process, threads, pool.clone()));
    Ok(pool)
}

/// Python delivers signals only to its main thread, so the calling thread polls while the pool works.
pub(super) fn run<T: Send>(
    py: Python,
    threads: usize,
    work: impl FnOnce(&Cancel) -> Result<T> + Send,
) -> PyResult<T> {
    let (pool, cancel) = (pool(py, threads)?, &Cancel::default());
    without_panic(|| {
        py.detach(|| {
            pool.in_place_scope(|scope| {
                let (sender, receiver) = channel();
                // After an interrupt nobody listens, and the result is dropped.
                scope.spawn(move |_| drop(sender.send(work(cancel))));
                loop {
                    match receiver.recv_timeout(SIGNAL_POLL) {
                        Ok(result) => return Ok(result?),
                        // The worker panicked, and the scope passes that on.
                        Err(RecvTimeoutError::Disconnected) => {
                            return Err(PyRuntimeError::new_err("a worker failed"));
                        }
                        Err(RecvTimeoutError::Timeout) => {
                            Python::try_attach(|py| py.check_signals())
                                .transpose()
                                .inspect_err(|_| cancel.request())?;
                        }
                    }
                }
            })
        })
    })
}
