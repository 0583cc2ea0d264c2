"""What every part of the daemon uses: records, values, text files and phrases."""
