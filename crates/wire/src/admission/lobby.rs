//! The clients that nobody vouches for yet. There is room for a fixed number, and a newcomer always
//! gets in, so those that stall can neither use up the server nor keep others out.

use std::net::{IpAddr, Ipv6Addr};

use foldhash::HashMap;
use tokio::task::JoinHandle;

/// Dropping it drops its clients.
pub struct Lobby {
    capacity: usize,
    /// The oldest is first.
    guests: Vec<Guest>,
}

struct Guest {
    origin: IpAddr,
    task: JoinHandle<()>,
}

impl Lobby {
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            guests: Vec::new(),
        }
    }

    /// Starts the task that serves a client. Returns the origin of the one that made way, if any.
    pub async fn enter(
        &mut self,
        host: IpAddr,
        task: impl Future<Output = ()> + Send + 'static,
    ) -> Option<IpAddr> {
        self.guests.retain(|guest| !guest.task.is_finished());
        let leaving = match self.guests.len() < self.capacity {
            true => None,
            false => self.take_oldest_of_busiest_origin(),
        };
        let (origin, task) = (origin_of(host), tokio::spawn(task));
        self.guests.push(Guest { origin, task });
        let mut leaving = leaving?;
        leaving.task.abort();
        // Its socket is closed before another is accepted.
        let _ = (&mut leaving.task).await;
        Some(leaving.origin)
    }

    fn take_oldest_of_busiest_origin(&mut self) -> Option<Guest> {
        let mut counts = HashMap::<IpAddr, usize>::default();
        for guest in &self.guests {
            *counts.entry(guest.origin).or_default() += 1;
        }
        let most = counts.values().max()?;
        let is_of_busiest = |guest: &Guest| counts[&guest.origin] == *most;
        let oldest = self.guests.iter().position(is_of_busiest)?;
        Some(self.guests.remove(oldest))
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// One machine has a whole IPv6 subnet to choose its addresses from.
fn origin_of(host: IpAddr) -> IpAddr {
    match host.to_canonical() {
        IpAddr::V6(host) => Ipv6Addr::from_bits(host.to_bits() & u128::MAX << 64).into(),
        host => host,
    }
}
