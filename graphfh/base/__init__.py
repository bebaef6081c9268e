"""What every package stands on: errors, hashes, the machine, the team and progress."""
