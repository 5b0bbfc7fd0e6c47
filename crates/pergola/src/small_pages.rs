//! mimalloc, with the small objects of a crowd of sessions kept off huge pages.
//!
//! mimalloc gives each thread a run of memory for each size of object, and a session touches a
//! little of some thirty. On huge pages all of each run is resident, which is 2 MB a session. Scans
//! gain from huge pages, so they stay for the workers, the first sessions and every large buffer.

#![expect(unsafe_code, reason = "an allocator has no safe interface")]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::{NonNull, null_mut};
use std::sync::LazyLock;

use libmimalloc_sys::{
    mi_heap_malloc_aligned, mi_heap_new_in_arena, mi_heap_realloc_aligned, mi_heap_t,
    mi_heap_zalloc_aligned, mi_reserve_os_memory_ex,
};
use mimalloc::MiMalloc;

const SESSIONS_ON_HUGE_PAGES: usize = 32;
/// A larger object has a run to itself, so none of the run is wasted.
const LARGEST_SHARING_A_RUN: usize = 512 << 10;
/// Addresses, not memory.
const ARENA_BYTES: usize = 4 << 30;

#[derive(Clone, Copy)]
struct Heap(NonNull<mi_heap_t>);

// SAFETY: since mimalloc 3.2, any thread may allocate from a heap. This one is never deleted.
unsafe impl Send for Heap {}
// SAFETY: as above.
unsafe impl Sync for Heap {}

static CROWD_HEAP: LazyLock<Option<Heap>> = LazyLock::new(|| {
    let (commit, allow_huge_pages, exclusive, mut arena) = (true, false, true, null_mut());
    // SAFETY: `arena` is valid for the write, and is used only if the arena was made.
    unsafe {
        match mi_reserve_os_memory_ex(ARENA_BYTES, commit, allow_huge_pages, exclusive, &mut arena)
        {
            0 => NonNull::new(mi_heap_new_in_arena(arena)).map(Heap),
            _ => None,
        }
    }
});

thread_local! {
    /// It has no destructor, so the allocator may read it at any time.
    static THREAD_HEAP: Cell<Option<Heap>> = const { Cell::new(None) };
}

/// For a session's thread to call first.
pub fn use_if_crowded(open_sessions: usize) {
    if open_sessions > SESSIONS_ON_HUGE_PAGES {
        THREAD_HEAP.set(*CROWD_HEAP);
    }
}

pub struct Allocator;

/// `None` leaves the object to the usual heap.
#[inline]
fn in_thread_heap(
    size: usize,
    allocate: impl FnOnce(*mut mi_heap_t) -> *mut c_void,
) -> Option<*mut u8> {
    let heap = THREAD_HEAP
        .get()
        .filter(|_| size <= LARGEST_SHARING_A_RUN)?;
    let object = allocate(heap.0.as_ptr());
    if object.is_null() {
        // The arena is full, and to find that out again would be slow.
        THREAD_HEAP.set(None);
        return None;
    }
    Some(object.cast())
}

// SAFETY: each call goes to mimalloc with the caller's own guarantees. mimalloc frees and moves an
// object of any of its heaps, and a move that fails leaves the object as it was.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (size, align) = (layout.size(), layout.align());
        unsafe {
            in_thread_heap(size, |heap| mi_heap_malloc_aligned(heap, size, align))
                .unwrap_or_else(|| MiMalloc.alloc(layout))
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let (size, align) = (layout.size(), layout.align());
        unsafe {
            in_thread_heap(size, |heap| mi_heap_zalloc_aligned(heap, size, align))
                .unwrap_or_else(|| MiMalloc.alloc_zeroed(layout))
        }
    }

    #[inline]
    unsafe fn realloc(&self, object: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let (old, align) = (object.cast(), layout.align());
        unsafe {
            in_thread_heap(size, |heap| mi_heap_realloc_aligned(heap, old, size, align))
                .unwrap_or_else(|| MiMalloc.realloc(object, layout, size))
        }
    }

    #[inline]
    unsafe fn dealloc(&self, object: *mut u8, layout: Layout) {
        unsafe { MiMalloc.dealloc(object, layout) }
    }
}
