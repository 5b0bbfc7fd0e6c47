//! mimalloc, reporting to the heap's meter. That is what holds the process to its memory limit.

#![expect(unsafe_code, reason = "an allocator has no safe interface")]

use std::alloc::{GlobalAlloc, Layout};

use pergola_types::heap::{note_allocated, note_freed};

use crate::small_pages::Allocator;

pub struct Metered;

#[inline(always)]
fn noted(block: *mut u8, size: usize) -> *mut u8 {
    if !block.is_null() {
        note_allocated(block.addr(), size);
    }
    block
}

// SAFETY: every call goes to mimalloc with the caller's own arguments and returns its result. The
// meter only reads addresses as numbers, and neither allocates nor unwinds.
unsafe impl GlobalAlloc for Metered {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        noted(unsafe { Allocator.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        noted(unsafe { Allocator.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        note_freed(block.addr(), layout.size());
        unsafe { Allocator.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let resized = unsafe { Allocator.realloc(block, layout, size) };
        if !resized.is_null() {
            note_freed(block.addr(), layout.size());
        }
        noted(resized, size)
    }
}
