//! Where a search has been, and listing the paths that lead there.

use pergola_types::Result;

use crate::Run;
use crate::entity::RelIds;

/// The end of a chain of links.
const NO_LINK: u32 = u32::MAX;
pub(super) const ROOT: u32 = 0;

/// A node reached by paths of one length.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub node: u64,
    /// How many paths lead here. It saturates.
    pub paths: i64,
    first_link: u32,
}

/// One way into a place.
#[derive(Clone, Copy)]
struct Link {
    from: u32,
    rel: RelIds,
    next: u32,
}

/// A place at which paths end.
#[derive(Clone, Copy)]
pub(super) struct End {
    pub place: u32,
    pub length: u32,
    pub cost: f64,
}

/// Strictly a graph without cycles, since a place can have many ways in.
pub(super) struct Tree {
    places: Vec<Place>,
    links: Vec<Link>,
    keeps_links: bool,
}

impl Tree {
    pub fn new(keeps_links: bool) -> Self {
        Self {
            places: Vec::new(),
            links: Vec::new(),
            keeps_links,
        }
    }

    pub fn restart(&mut self, node: u64) {
        self.places.clear();
        self.links.clear();
        self.places.push(Place {
            node,
            paths: 1,
            first_link: NO_LINK,
        });
    }

    pub fn len(&self) -> u32 {
        self.places.len() as u32
    }

    pub fn bytes(&self) -> usize {
        self.places.capacity() * size_of::<Place>() + self.links.capacity() * size_of::<Link>()
    }

    #[inline]
    pub fn place(&self, place: u32) -> Place {
        self.places[place as usize]
    }

    /// A place that no path leads to yet.
    #[inline]
    pub fn add_place(&mut self, node: u64) -> u32 {
        self.places.push(Place {
            node,
            paths: 0,
            first_link: NO_LINK,
        });
        self.len() - 1
    }

    #[inline]
    pub fn link(&mut self, from: u32, rel: RelIds, to: u32) {
        let arriving = self.places[from as usize].paths;
        let place = &mut self.places[to as usize];
        place.paths = place.paths.saturating_add(arriving);
        if self.keeps_links {
            self.links.push(Link {
                from,
                rel,
                next: place.first_link,
            });
            place.first_link = self.links.len() as u32 - 1;
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Repeats {
    Anything,
    NoRel,
    NoInnerNode,
}

/// Lists the paths to one place, by following links back to the root, depth first.
pub(super) struct Walker {
    repeats: Repeats,
    /// The links of the current path, from its end back.
    path: Vec<Link>,
    is_listing: bool,
}

impl Walker {
    pub fn new(repeats: Repeats) -> Self {
        Self {
            repeats,
            path: Vec::new(),
            is_listing: false,
        }
    }

    /// Moves to the next path to `end`. After it has returned false, it is ready for another end.
    pub fn next_path(&mut self, tree: &Tree, end: u32, run: &Run) -> Result<bool> {
        if end == ROOT {
            self.is_listing = !self.is_listing;
            return Ok(self.is_listing);
        }
        let resumes = std::mem::replace(&mut self.is_listing, true);
        let mut candidate = if resumes {
            NO_LINK
        } else {
            tree.place(end).first_link
        };
        loop {
            let Some(&link) = tree.links.get(candidate as usize) else {
                run.interrupt.check()?;
                let Some(abandoned) = self.path.pop() else {
                    self.is_listing = false;
                    return Ok(false);
                };
                candidate = abandoned.next;
                continue;
            };
            if self.would_repeat(tree, link) {
                candidate = link.next;
                continue;
            }
            self.path.push(link);
            if link.from == ROOT {
                return Ok(true);
            }
            candidate = tree.place(link.from).first_link;
        }
    }

    fn would_repeat(&self, tree: &Tree, link: Link) -> bool {
        let node = |link: &Link| tree.place(link.from).node;
        match self.repeats {
            Repeats::Anything => false,
            Repeats::NoRel => self.path.iter().any(|known| known.rel.id == link.rel.id),
            Repeats::NoInnerNode => {
                link.from != ROOT && self.path.iter().any(|known| node(known) == node(&link))
            }
        }
    }

    /// Appends the current path's inner nodes and its rels, from the root on unless `end_first`.
    pub fn write(
        &self,
        tree: &Tree,
        end_first: bool,
        nodes: &mut Vec<u64>,
        rels: &mut Vec<RelIds>,
    ) {
        let (first_node, first_rel) = (nodes.len(), rels.len());
        let inner = self.path.iter().filter(|link| link.from != ROOT);
        nodes.extend(inner.map(|link| tree.place(link.from).node));
        rels.extend(self.path.iter().map(|link| link.rel));
        if !end_first {
            nodes[first_node..].reverse();
            rels[first_rel..].reverse();
        }
    }
}
