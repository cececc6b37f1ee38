"""Material laws. Each sees a displacement gradient and an old state, and no mesh."""
