//! Accepting connections, with or without TLS, up to a limit.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use meltwatch_tls::{Peer, explain};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};
use tonic::transport::server::Connected;

use crate::ServiceError;

const HANDSHAKE_WITHIN: Duration = Duration::from_secs(10);
/// Accepting fails when the process is out of file descriptors, and would fail again at once.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);
const YIELD_WITHIN: Duration = Duration::from_secs(1);

/// A byte stream, plain or encrypted.
pub(crate) trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

pub(crate) struct Listener {
    pub(crate) address: SocketAddr,
    socket: TcpListener,
    tls: Option<TlsAcceptor>,
}

impl Listener {
    pub(crate) async fn bind(
        address: SocketAddr,
        tls: Option<TlsAcceptor>,
    ) -> Result<Self, ServiceError> {
        let failed = |cause| ServiceError::Listen { address, cause };
        let socket = TcpListener::bind(address).await.map_err(failed)?;
        Ok(Self { address: socket.local_addr().map_err(failed)?, socket, tls })
    }

    pub(crate) fn url(&self) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.address)
    }

    /// Handshakes run side by side, so that a peer that stalls in one holds up no other.
    pub(crate) fn accept(
        self,
        limit: usize,
        stop: CancellationToken,
    ) -> mpsc::Receiver<Connection> {
        let (ready, connections) = mpsc::channel(1);
        let mut slots = Slots { free: Arc::new(Semaphore::new(limit)), holders: Vec::new() };
        tokio::spawn(stop.run_until_cancelled_owned(async move {
            loop {
                let Ok((socket, peer)) = self.socket.accept().await else {
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                    continue;
                };
                let Some((slot, slot_state)) = slots.take().await else {
                    tracing::warn!(%peer, limit, "refused a connection: too many are open");
                    continue;
                };
                let (tls, ready) = (self.tls.clone(), ready.clone());
                tokio::spawn(async move {
                    let evicted = Box::pin(slot_state.evicted.clone().cancelled_owned());
                    match slot_state.evicted.run_until_cancelled(handshake(socket, tls)).await {
                        Some(Ok(io)) => {
                            ready
                                .send(Connection { io, slot_state, evicted, _slot: slot })
                                .await
                                .ok();
                        }
                        Some(Err(error)) => {
                            let error = explain(&error, Peer::Client, None);
                            tracing::warn!(%peer, %error, "refused a connection");
                        }
                        None => {}
                    }
                });
            }
        }));
        connections
    }
}

/// Whether a connection keeps its slot when all are taken.
#[derive(Debug, Default)]
pub(crate) struct SlotState {
    is_admitted: AtomicBool,
    evicted: CancellationToken,
}

impl SlotState {
    pub(crate) fn admit(&self) {
        self.is_admitted.store(true, Ordering::Relaxed);
    }
}

struct Slots {
    free: Arc<Semaphore>,
    /// Oldest first.
    holders: Vec<Weak<SlotState>>,
}

impl Slots {
    /// When all are taken, the oldest connection that was never admitted gives way. Unlike a
    /// deadline, this leaves health probes and idle clients alone for as long as there is room.
    async fn take(&mut self) -> Option<(OwnedSemaphorePermit, Arc<SlotState>)> {
        self.holders.retain(|holder| holder.strong_count() > 0);
        if self.free.available_permits() == 0 {
            let mut holders = self.holders.iter().filter_map(Weak::upgrade);
            let unadmitted = holders.find(|holder| {
                !holder.is_admitted.load(Ordering::Relaxed) && !holder.evicted.is_cancelled()
            })?;
            tracing::warn!("closed a connection without an admitted call: too many are open");
            unadmitted.evicted.cancel();
        }
        let freed = tokio::time::timeout(YIELD_WITHIN, Arc::clone(&self.free).acquire_owned());
        let (slot, slot_state) = (freed.await.ok()?.ok()?, Arc::default());
        self.holders.push(Arc::downgrade(&slot_state));
        Some((slot, slot_state))
    }
}

async fn handshake(socket: TcpStream, tls: Option<TlsAcceptor>) -> io::Result<Box<dyn Io>> {
    socket.set_nodelay(true)?;
    Ok(match tls {
        Some(tls) => Box::new(tokio::time::timeout(HANDSHAKE_WITHIN, tls.accept(socket)).await??),
        None => Box::new(socket),
    })
}

/// An accepted connection. It counts against the limit until it is dropped.
pub(crate) struct Connection {
    io: Box<dyn Io>,
    pub(crate) slot_state: Arc<SlotState>,
    evicted: Pin<Box<WaitForCancellationFutureOwned>>,
    _slot: OwnedSemaphorePermit,
}

impl Connected for Connection {
    type ConnectInfo = Arc<SlotState>;

    fn connect_info(&self) -> Arc<SlotState> {
        Arc::clone(&self.slot_state)
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.evicted.as_mut().poll(context).is_ready() {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        Pin::new(&mut self.io).poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}
