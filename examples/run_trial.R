# Run a BOIN trial from start to end against a live service, with made-up outcomes. It needs httr and jsonlite.
#
# TRIALHELM_TOKEN=... [TRIALHELM_URL=http://127.0.0.1:8000] Rscript examples/run_trial.R

url <- Sys.getenv("TRIALHELM_URL", "http://127.0.0.1:8000")
token <- Sys.getenv("TRIALHELM_TOKEN")
if (token == "") stop("Start the service, and set TRIALHELM_TOKEN to the token that it printed.")

api <- function(method, path, body = NULL) {
  # By default jsonlite would round numbers to four places, and send each single value as a list.
  json <- if (!is.null(body)) jsonlite::toJSON(body, auto_unbox = TRUE, digits = NA)
  headers <- httr::add_headers(Authorization = paste("Bearer", token), `Content-Type` = "application/json")
  reply <- httr::VERB(method, paste0(url, "/v1", path), headers, body = json)
  answer <- jsonlite::fromJSON(httr::content(reply, "text", encoding = "UTF-8"))
  if (httr::http_error(reply)) stop(answer$code, ": ", answer$detail, call. = FALSE)
  answer
}

design <- list(kind = "boin", doses = c(10, 20, 40, 60, 80), dose_unit = "mg", target_toxicity = 0.3, max_patients = 30)
true_toxicity <- c(0.05, 0.10, 0.30, 0.50, 0.65)

trial_id <- paste0("BOIN-", paste(sample(letters, 6), collapse = ""))
created <- api("POST", "/trials", list(trial_id = trial_id, title = "BOIN from R", design = design))
trial <- paste0("/trials/", created$trial_id)

set.seed(1)
enrolled <- 0
while ((decision <- api("GET", paste0(trial, "/decision")))$status == "enrolling" || !is.null(decision$held_for)) {
  writeLines(decision$summary)
  if (!is.null(decision$held_for)) {
    # In a real trial a person reads the cautions, and decides whether to approve.
    writeLines(paste("Approving:", toString(decision$held_by)))
    api("POST", paste0(trial, "/approvals"), list(decision_number = decision$number, reference = "An example"))
    next
  }
  # An outcome can hold the dose, so the whole cohort enrolls before any is reported.
  cohort <- sprintf("%03d", enrolled + seq_len(decision$slots))
  enrolled <- enrolled + length(cohort)
  arms <- sapply(cohort, function(id) api("POST", paste0(trial, "/enrollments"), list(patient_id = id))$arm)
  for (id in cohort) {
    api("PATCH", paste0(trial, "/patients/", id), list(toxicity = runif(1) < true_toxicity[arms[[id]]]))
  }
}

writeLines(decision$summary)
print(decision$arms[c("label", "patients", "toxicities")])
